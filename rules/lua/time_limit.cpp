#include "rules/lua/time_limit.h"

#include <algorithm>
#include <ctime>
#include <utility>

namespace canroute {
namespace {

constexpr int kIntervalsPerLimit = 16;
constexpr int kFrequentChecks = 20;

}  // namespace

Duration thread_processor_time() {
  timespec now{};
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
  return std::chrono::seconds(now.tv_sec) + Duration(now.tv_nsec);
}

// Times a loop that, including the clock reading, takes about as long as 100 simple Lua instructions.
Duration TimeLimit::time_of_reference_work() const {
  const Duration before = clock_();
  volatile unsigned sum = 0;
  for (unsigned i = 0; i < 200; ++i) sum = sum + i;
  return clock_() - before;
}

TimeLimit::Verdict TimeLimit::check() {
  const Duration now = clock_();
  const Duration interval = now - std::exchange(last_reading_, now).value_or(now);
  const Duration longest_interval = allowed_ / kIntervalsPerLimit;
  used_ += std::min(interval, longest_interval);
  frequent_checks_left_ = interval > longest_interval ? kFrequentChecks : std::max(frequent_checks_left_ - 1, 0);
  if (used_ <= allowed_) return frequent_checks_left_ > 0 ? Verdict::kCheckOften : Verdict::kFine;
  // Allow each instruction 50 times as long as a simple one. Taking the shorter of two measurements filters out a
  // pause.
  const Duration reference = std::min(time_of_reference_work(), time_of_reference_work());
  allowed_ = std::max(allowed_, reference * instructions_ / 2);
  last_reading_ = clock_();
  return used_ <= allowed_ ? Verdict::kFine : Verdict::kExceeded;
}

}  // namespace canroute
