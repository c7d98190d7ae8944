// A histogram of the time frames take through the gateway. Recording does not allocate.
#pragma once

#include <array>
#include <cstdint>
#include <numeric>

#include "time/clock.h"

namespace canroute {

struct Latency {
  static constexpr std::array<Duration, 18> kBounds = {10us, 25us, 50us, 100us, 250us, 500us, 1ms, 2500us, 5ms,
                                                       10ms, 25ms, 50ms, 100ms, 250ms, 500ms, 1s,  2500ms, 5s};

  std::array<std::uint64_t, kBounds.size() + 1> buckets{};  // Not cumulative. The last is for delays above every bound.
  double sum_nanoseconds = 0;
  Duration longest{};
  std::uint64_t deadlines_missed = 0;  // Frames that were sent late, or dropped.

  void record(Duration delay) {
    std::size_t bucket = 0;
    while (bucket < kBounds.size() && delay > kBounds[bucket]) ++bucket;
    ++buckets[bucket];
    sum_nanoseconds += static_cast<double>(delay.count());
    longest = std::max(longest, delay);
  }
  [[nodiscard]] std::uint64_t count() const {
    return std::accumulate(buckets.begin(), buckets.end(), std::uint64_t{0});
  }
};

}  // namespace canroute
