#include "analysis/response_time.h"

#include <algorithm>

namespace canroute {
namespace {

constexpr Duration kHorizon = 60s;

Duration work_in(Duration window, std::span<const Demand> demands) {
  Duration work{};
  for (const Demand& demand : demands) work += demand.count_in(window) * demand.length;
  return work;
}

// The least fixed point from `start` on.
template <typename Step>
std::optional<Duration> settle(Duration start, Step step) {
  for (Duration value = start; value <= kHorizon;) {
    const Duration next = step(value);
    if (next <= value) return value;
    value = next;
  }
  return std::nullopt;
}

}  // namespace

std::optional<Response> response_time(const Demand& own, Duration blocking, std::span<const Demand> higher,
                                      Duration bit_time) {
  double load = to_seconds(own.length) / to_seconds(own.period);
  for (const Demand& demand : higher) load += to_seconds(demand.length) / to_seconds(demand.period);
  if (load >= 1) return std::nullopt;
  const auto busy_period =
      settle(own.length, [&](Duration t) { return blocking + own.count_in(t) * own.length + work_in(t, higher); });
  if (!busy_period) return std::nullopt;

  // The first instance in the busy period need not be the slowest, which is what the analysis of 1994 overlooked.
  Response worst;
  Duration earliest = blocking;
  for (std::int64_t q = 0; q < own.count_in(*busy_period); ++q) {
    const auto wait =
        settle(earliest, [&](Duration w) { return blocking + q * own.length + work_in(w + bit_time, higher); });
    if (!wait) return std::nullopt;
    earliest = *wait + own.length;
    const Duration due = q * own.period - own.jitter;
    worst = {std::max(worst.since_due, earliest - due),
             std::max(worst.since_queued, earliest - std::max(due, Duration::zero()))};
  }
  return worst;
}

}  // namespace canroute
