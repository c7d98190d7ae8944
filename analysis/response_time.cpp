#include "analysis/response_time.h"

#include <algorithm>

namespace canroute {

std::optional<Response> response_time(const Demand& own, Duration blocking, const Interference& higher,
                                      Duration bit_time) {
  const auto busy_period = time_to_catch_up(own.length, kLongestBusyPeriod,
                                            [&](Duration t) { return blocking + own.work_in(t) + higher(t); });
  if (!busy_period) return std::nullopt;

  // The first instance in the busy period need not be the slowest. The original analysis of 1994 overlooked this.
  Response worst;
  Duration earliest = blocking;
  const std::int64_t instances = own.count_in(*busy_period);
  for (std::int64_t q = 0; q < instances; ++q) {
    const auto wait = time_to_catch_up(earliest, kLongestBusyPeriod,
                                       [&](Duration w) { return blocking + q * own.length + higher(w + bit_time); });
    if (!wait) return std::nullopt;
    earliest = *wait + own.length;
    const Duration due = q * own.period - own.jitter;
    worst = {std::max(worst.since_due, earliest - due),
             std::max(worst.since_queued, earliest - std::max(due, Duration::zero()))};
  }
  return worst;
}

std::optional<Response> response_time(const Demand& own, Duration blocking, std::span<const Demand> higher,
                                      Duration bit_time) {
  Workload workload;
  for (const Demand& demand : higher) workload.add(demand);
  if (own.load() + workload.load() >= 1) return std::nullopt;
  return response_time(
      own, blocking, [&](Duration window) { return workload.work_in(window); }, bit_time);
}

std::optional<Response> tighter(const std::optional<Response>& one, const std::optional<Response>& other) {
  if (!one || !other) return one ? one : other;
  return Response{std::min(one->since_due, other->since_due), std::min(one->since_queued, other->since_queued)};
}

}  // namespace canroute
