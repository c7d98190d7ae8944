// Limits a script's processor time, without stopping a script just because the machine is slow.
//
// The instruction budget cannot catch a script whose single instructions are slow, such as comparisons of long strings,
// so processor time is limited too. But processor time also grows on a slow or emulated machine, and jumps when a
// virtual machine is paused. Two rules keep that from dropping a frame:
//
// - One interval between two clock readings counts for at most a fraction of the limit, so a few pauses cannot use it
//   up.
// - Before a script is stopped, the limit is scaled by how long a fixed piece of work currently takes on this machine.
#pragma once

#include <algorithm>
#include <cstdint>
#include <optional>

#include "time/clock.h"

namespace canroute {

Duration thread_processor_time();

class TimeLimit {
 public:
  using ProcessorClock = Duration (*)();
  enum class Verdict : std::uint8_t {
    kFine,
    kCheckOften,
    kExceeded
  };  // kCheckOften is returned for a while after a slow interval.

  explicit TimeLimit(ProcessorClock clock) : clock_(clock) {}

  // Starts timing a call that has this instruction budget. Reads no clock, so that a short call costs nothing extra.
  void start(std::int64_t instructions) {
    instructions_ = instructions;
    allowed_ = std::max(kTimePerInstruction * instructions, kLeastAllowed);
    used_ = {};
    frequent_checks_left_ = 0;
    last_reading_.reset();
  }
  // Call it at intervals while the script runs.
  Verdict check();
  [[nodiscard]] Duration allowed() const { return allowed_; }

 private:
  static constexpr Duration kTimePerInstruction = 250ns;
  static constexpr Duration kLeastAllowed = 2ms;

  [[nodiscard]] Duration time_of_reference_work() const;

  ProcessorClock clock_;
  std::int64_t instructions_ = 0;
  Duration allowed_{};
  Duration used_{};
  int frequent_checks_left_ = 0;
  std::optional<Duration> last_reading_;
};

}  // namespace canroute
