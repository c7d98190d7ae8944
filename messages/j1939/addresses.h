// Gives J1939 nodes other addresses on another bus. Does not allocate.
#pragma once

#include <bitset>
#include <map>
#include <numeric>

#include "messages/j1939/transport.h"

namespace canroute::j1939 {

// A one-to-one map of all addresses, so that no two nodes ever share one.
class AddressMap {
 public:
  AddressMap() { std::iota(to_.begin(), to_.end(), 0); }
  // The pairs are one to one. An address that they displace gets the one that they set free.
  explicit AddressMap(const std::map<std::uint8_t, std::uint8_t>& pairs);

  [[nodiscard]] std::uint8_t operator()(std::uint32_t address) const { return to_[address]; }
  [[nodiscard]] AddressMap inverse() const;

 private:
  std::array<std::uint8_t, 256> to_{};
};

// Applies a map to everything that goes from one bus to another.
class AddressTranslator {
 public:
  explicit AddressTranslator(const AddressMap& map) : map_(map) {}

  // It must see the frames in order, since a commanded address stands in the last frame of a transport session.
  void translate(Frame& frame);
  // For a whole message. Returns its new id.
  std::uint32_t translate(std::uint32_t id, LongMessage& message) const;
  [[nodiscard]] Channel translated(Channel channel) const {
    return {map_(channel.source), map_(channel.destination), channel.extended};
  }

 private:
  [[nodiscard]] std::uint32_t translated(std::uint32_t id) const;
  void translate_payload(std::uint32_t group, std::span<std::uint8_t> payload) const;

  AddressMap map_;
  // For each sender, whether its broadcast is a commanded address, and to whom it has one under way in a connection.
  std::bitset<256> commands_all_;
  std::array<std::optional<std::uint8_t>, 256> commands_one_{};
};

}  // namespace canroute::j1939
