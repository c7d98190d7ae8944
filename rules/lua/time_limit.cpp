#include "rules/lua/time_limit.h"

#include <algorithm>
#include <ctime>
#include <utility>

namespace canroute {
namespace {

constexpr int kFewestSlowIntervals = 16;
constexpr int kCloseChecks = 20;

}  // namespace

Duration thread_processor_time() {
  timespec now{};
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
  return std::chrono::seconds(now.tv_sec) + Duration(now.tv_nsec);
}

// About as long as 100 plain Lua instructions, together with the reading of the clock.
Duration TimeLimit::time_of_reference_work() const {
  const Duration before = clock_();
  volatile unsigned sum = 0;
  for (unsigned i = 0; i < 200; ++i) sum = sum + i;
  return clock_() - before;
}

TimeLimit::Verdict TimeLimit::check() {
  const Duration now = clock_();
  const Duration interval = now - std::exchange(last_reading_, now).value_or(now);
  const Duration longest_interval = allowed_ / kFewestSlowIntervals;
  used_ += std::min(interval, longest_interval);
  close_checks_left_ = interval > longest_interval ? kCloseChecks : std::max(close_checks_left_ - 1, 0);
  if (used_ <= allowed_) return close_checks_left_ > 0 ? Verdict::kCheckOften : Verdict::kFine;
  // Each instruction may take 50 times as long as a plain one. The shorter of two trials leaves out a pause.
  const Duration reference = std::min(time_of_reference_work(), time_of_reference_work());
  allowed_ = std::max(allowed_, reference * instructions_ / 2);
  last_reading_ = clock_();
  return used_ <= allowed_ ? Verdict::kFine : Verdict::kExceeded;
}

}  // namespace canroute
