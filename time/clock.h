// The time types used everywhere. Code takes the time as an argument, so that it runs in real and in virtual time
// alike.
#pragma once

#include <chrono>

namespace canroute {

using Clock = std::chrono::steady_clock;
using Duration = std::chrono::nanoseconds;
using TimePoint = std::chrono::time_point<Clock, Duration>;
using namespace std::chrono_literals;

inline constexpr TimePoint kNever = TimePoint::max();

constexpr double to_seconds(Duration duration) { return std::chrono::duration<double>(duration).count(); }

// What to add to a TimePoint on the real clock to get the time since 1970.
inline Duration unix_offset() {
  return std::chrono::system_clock::now().time_since_epoch() - Clock::now().time_since_epoch();
}

}  // namespace canroute
