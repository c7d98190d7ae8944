// A token bucket rate limiter: admits events at an average interval, with an allowance for bursts. Constant time, no
// timer.
#pragma once

#include <algorithm>
#include <cstdint>

#include "time/clock.h"

namespace canroute {

struct Rate {
  Duration interval{};
  std::uint32_t burst = 1;
  bool operator==(const Rate&) const = default;
};

class TokenBucket {
 public:
  bool admit(const Rate& rate, TimePoint now) {
    const TimePoint start = std::max(full_at_, now);
    if (start - now > rate.interval * (rate.burst - 1)) return false;
    full_at_ = start + rate.interval;
    return true;
  }

 private:
  TimePoint full_at_ = TimePoint::min();
};

}  // namespace canroute
