// Tracks a controller's error state and error counts from the error frames that Linux drivers report.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string_view>

#include "can/frame.h"

namespace canroute {

// In the order of the kernel's enum can_state.
enum class BusState : std::uint8_t { kErrorActive, kErrorWarning, kErrorPassive, kBusOff, kStopped };
inline constexpr std::array<std::string_view, 5> kBusStateNames = {"error_active", "error_warning", "error_passive",
                                                                   "bus_off", "stopped"};

enum class BusError : std::uint8_t {
  kBit,
  kStuff,
  kForm,
  kCrc,
  kAck,
  kOverload,
  kArbitrationLost,
  kControllerOverflow,
  kTxTimeout,
  kTransceiver,
  kBusOff,
  kOther
};
inline constexpr std::array<std::string_view, 12> kBusErrorNames = {
    "bit",        "stuff",       "form",    "crc",  "ack", "overload", "arbitration_lost", "controller_overflow",
    "tx_timeout", "transceiver", "bus_off", "other"};

struct ErrorCounters {
  std::uint16_t transmit = 0;
  std::uint16_t receive = 0;
  [[nodiscard]] BusState state() const;
};

struct BusHealth {
  BusState state = BusState::kStopped;
  std::optional<ErrorCounters> counters;
  std::array<std::uint64_t, kBusErrorNames.size()> errors{};

  void set_state(BusState next);
  void apply(const Frame& error_frame);
  // Whether failed transmissions, and not only failed receptions, may have made the controller error-passive.
  [[nodiscard]] bool has_transmit_errors() const;
  [[nodiscard]] bool can_transmit() const { return state < BusState::kBusOff; }
};

}  // namespace canroute
