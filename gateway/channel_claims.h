// Records which message is using each J1939 transport channel on each port. All routes share one table, because a
// receiver could not tell apart the data frames of two sessions between the same addresses.
#pragma once

#include <algorithm>
#include <vector>

#include "messages/j1939/transport.h"

namespace canroute {

class PortState;

class ChannelClaims {
 public:
  enum class Role : std::uint8_t { kSender, kReceiver };
  static constexpr std::size_t kMaxClaims = 16384;

  ChannelClaims() { claims_.reserve(kMaxClaims); }

  // Returns false if the channel is already claimed, or the table is full.
  bool claim(const PortState& port, j1939::Channel channel, Role role, std::uint64_t message) {
    const auto is_same = [&](const Claim& other) {
      return other.channel == channel.key() && other.port == &port && other.role == role;
    };
    if (claims_.size() == kMaxClaims || std::ranges::any_of(claims_, is_same)) return false;
    claims_.push_back({&port, channel.key(), role, message});
    return true;
  }
  void release(std::uint64_t message) {
    std::erase_if(claims_, [message](const Claim& claim) { return claim.message == message; });
  }

 private:
  struct Claim {
    const PortState* port;
    std::uint32_t channel;
    Role role;
    std::uint64_t message;
  };
  std::vector<Claim> claims_;
};

// The order group that keeps a channel's frames in order in a transmit queue. The top bit keeps it distinct from the
// order groups of rules and routes, which are numbered from 1 upwards.
constexpr std::uint32_t order_group_of(j1939::Channel channel) { return 0x80000000U | channel.key(); }

}  // namespace canroute
