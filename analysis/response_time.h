// Worst-case response time on a CAN bus, by Davis, Burns, Bril and Lukkien (2007), doi:10.1007/s11241-007-9012-7.
#pragma once

#include <optional>
#include <span>

#include "time/clock.h"

namespace canroute {

// Frames that take `length` on the wire. Each is due once a period, and is queued up to `jitter` late.
struct Demand {
  Duration length{};
  Duration period{};
  Duration jitter{};

  // The most that can be queued within a window.
  [[nodiscard]] std::int64_t count_in(Duration window) const { return (window + jitter + period - 1ns) / period; }
};

// Both run to the end of the frame.
struct Response {
  Duration since_due{};
  Duration since_queued{};
  bool operator==(const Response&) const = default;
};

// Nothing if the bus need never fall idle at this level, or only after more than a minute.
std::optional<Response> response_time(const Demand& own, Duration blocking, std::span<const Demand> higher,
                                      Duration bit_time);

}  // namespace canroute
