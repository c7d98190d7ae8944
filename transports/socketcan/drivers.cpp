#include "transports/socketcan/drivers.h"

#include <algorithm>
#include <array>

namespace canroute {
namespace {

struct DriverRow {
  Driver driver;
  // If not empty, the row is matched by this controller name and not by the driver's name.
  std::string_view controller;
};

// The first row that fits is used.
constexpr auto kDrivers = std::to_array<DriverRow>({
    {{.name = "gs_usb", .echo = EchoTiming::kMaybeEarly, .can_restart = false}},
    {{.name = "peak_usb", .echo = EchoTiming::kEarly, .unflagged_reports = true}, "pcan_usb"},
    {{.name = "peak_usb", .echo = EchoTiming::kEarly}},
    {{.name = "ems_usb", .echo = EchoTiming::kEarly}},
    {{.name = "usb_8dev", .echo = EchoTiming::kEarly}},
    {{.name = "mcba_usb", .echo = EchoTiming::kEarly}},
    {{.name = "slcan", .echo = EchoTiming::kNone, .can_restart = false}},
    {{.name = "mcp251x", .echo = EchoTiming::kOnWire, .single_buffer = true}},
    {{.name = "mcp251xfd", .echo = EchoTiming::kOnWire}},
    {{.name = "flexcan", .echo = EchoTiming::kOnWire, .single_buffer = true}},
    {{.name = "sun4i_can", .echo = EchoTiming::kOnWire, .single_buffer = true}},
    {{.name = "sja1000", .echo = EchoTiming::kOnWire, .single_buffer = true}, "sja1000"},
    {{.name = "tcan4x5x", .echo = EchoTiming::kOnWire, .single_buffer = true, .reports_recovery = false}},
    {{.name = "m_can", .echo = EchoTiming::kOnWire, .reports_recovery = false}, "m_can"},
    {{.name = "rcar_can", .echo = EchoTiming::kOnWire, .reports_recovery = false}},
});

constexpr Driver kUnknownDriver;

}  // namespace

const Driver& find_driver(std::string_view driver, std::string_view controller) {
  const auto* const found = std::ranges::find_if(kDrivers, [&](const DriverRow& row) {
    return row.controller.empty() ? row.driver.name == driver : row.controller == controller;
  });
  return found == kDrivers.end() ? kUnknownDriver : found->driver;
}

}  // namespace canroute
