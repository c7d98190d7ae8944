// Exponential back-off: a delay that doubles after each failure, up to a limit.
#pragma once

#include <algorithm>
#include <utility>

#include "time/clock.h"

namespace canroute {

class Backoff {
 public:
  Backoff(Duration first, Duration longest) : first_(first), longest_(std::max(first, longest)), next_(first) {}
  Duration next() { return std::exchange(next_, std::min(next_ * 2, longest_)); }
  [[nodiscard]] Duration peek() const { return next_; }
  void reset() { next_ = first_; }

 private:
  Duration first_;
  Duration longest_;
  Duration next_;
};

// The delay before a controller is restarted. It doubles while faults recur within 10 s of a restart.
class RestartBackoff {
 public:
  explicit RestartBackoff(Duration first) : backoff_(first, 10s) {}
  TimePoint after_fault(TimePoint now) {
    if (now > last_restart_ + 10s) backoff_.reset();
    return last_restart_ = now + backoff_.next();
  }

 private:
  Backoff backoff_;
  TimePoint last_restart_;
};

}  // namespace canroute
