// Worst-case response time on a CAN bus, by Davis, Burns, Bril and Lukkien (2007), doi:10.1007/s11241-007-9012-7.
#pragma once

#include <functional>
#include <optional>
#include <span>

#include "analysis/workload.h"

namespace canroute {

// A busy period that can last longer than this counts as endless.
inline constexpr Duration kLongestBusyPeriod = 60s;

// Two response times, each measured to the end of the frame.
struct Response {
  Duration since_due{};
  Duration since_queued{};
  bool operator==(const Response&) const = default;
};

// Returns the first time, from `start` on, at which the bus has finished all the work that has arrived. `work_by(time)`
// is the most work that can arrive by `time`. Returns nothing if the result would be later than `limit`.
template <typename WorkBy>
std::optional<Duration> time_to_catch_up(Duration start, Duration limit, WorkBy work_by) {
  for (Duration time = start; time <= limit;) {
    const Duration work = work_by(time);
    if (work <= time) return time;
    time = work;
  }
  return std::nullopt;
}

// The bus time that the frames which win against a stream can take within a window.
using Interference = std::function<Duration(Duration window)>;

// Returns nothing if the busy period is endless. The caller should first rule out a load of 1 or more, because this
// function is slow to detect it.
std::optional<Response> response_time(const Demand& own, Duration blocking, const Interference& higher,
                                      Duration bit_time);
// This overload checks the load itself.
std::optional<Response> response_time(const Demand& own, Duration blocking, std::span<const Demand> higher,
                                      Duration bit_time);

// The lower of two bounds, each of which may be missing.
std::optional<Response> tighter(const std::optional<Response>& one, const std::optional<Response>& other);

}  // namespace canroute
