// The behaviour of each known Linux CAN driver. docs/adapters.md has the same table, and says which rows were tested.
#pragma once

#include <cstdint>
#include <string_view>

namespace canroute {

// When a driver gives us the transmit echo of a frame.
enum class EchoTiming : std::uint8_t {
  kNone,        // No echo is used.
  kOnWire,      // After the frame has been acknowledged on the bus.
  kMaybeEarly,  // It depends on the firmware, or the driver is unknown.
  kEarly,       // When the USB transfer ends, with the frame still in the adapter's FIFO.
};

struct Driver {
  std::string_view name;
  EchoTiming echo = EchoTiming::kMaybeEarly;
  // The controller holds one frame, so a second frame in flight waits in the qdisc.
  bool single_buffer = false;
  // False if only taking the interface down and up ends a bus-off. We never ask such a driver to restart, because older
  // kernels then call a null function pointer.
  bool can_restart = true;
  // False if the driver stays at error-warning or error-passive after the error counters have fallen.
  bool reports_recovery = true;
  // The driver reports a change of state as a data frame; see unflagged_report.h.
  bool unflagged_reports = false;
};

// `driver` is the name that ethtool reports. `controller` is the name in the interface's bit timing limits, which is
// the same for all boards with the same chip. An unknown driver gets the cautious defaults.
const Driver& find_driver(std::string_view driver, std::string_view controller);

}  // namespace canroute
