// Assigns each frame of a recording a time that never decreases, and counts missing and backward timestamps.
#pragma once

#include "recordings/logged_frame.h"

namespace canroute {

class LogClock {
 public:
  // The interval between frames that have no timestamp.
  static constexpr Duration kUnstampedGap = 1ms;

  struct Counts {
    std::size_t frames = 0;
    std::size_t unstamped = 0;
    std::size_t backwards = 0;
  };

  void set_time(LoggedFrame& logged) {
    const Duration time = logged.stamp.value_or(counts_.frames == 0 ? 0ns : last_ + kUnstampedGap);
    ++counts_.frames;
    if (!logged.stamp) ++counts_.unstamped;
    if (time < last_) ++counts_.backwards;
    last_ = logged.time = std::max(time, last_);
  }
  [[nodiscard]] const Counts& counts() const { return counts_; }

 private:
  Counts counts_;
  Duration last_{};
};

}  // namespace canroute
