// Translates J1939 node addresses between buses. Does not allocate.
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
  // `pairs` must be one-to-one. If a pair maps A to B and B has no pair of its own, B gets the address that became
  // free.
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

  // Must see the frames in order, because the address in a Commanded Address message is in its session's last frame.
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
  // For each source address: whether its current broadcast is a Commanded Address message, and the destination of its
  // current Commanded Address connection, if any.
  std::bitset<256> broadcast_is_commanded_address_;
  std::array<std::optional<std::uint8_t>, 256> commanded_address_destination_{};
};

}  // namespace canroute::j1939
