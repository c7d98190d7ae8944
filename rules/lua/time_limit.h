// Stops a script whose instructions are themselves slow, as comparing long strings is, and never one whose machine is.
//
// The instruction budget cannot see such a script, so processor time is limited too. But processor time also grows on a
// slow or emulated machine, and it jumps when a virtual machine is paused. Two rules keep that from costing a frame. No
// single interval between two readings counts for more than a fraction of the limit, so a few pauses cannot use it up.
// And before a script is stopped, the limit is scaled by how long a fixed piece of work takes on this machine just now.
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
  };  // kCheckOften follows a slow interval for a while.

  explicit TimeLimit(ProcessorClock clock) : clock_(clock) {}

  // For a call with this budget. It reads no clock, so that a short call pays nothing.
  void start(std::int64_t instructions) {
    instructions_ = instructions;
    allowed_ = std::max(kTimePerInstruction * instructions, kLeastAllowed);
    used_ = {};
    close_checks_left_ = 0;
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
  int close_checks_left_ = 0;
  std::optional<Duration> last_reading_;
};

}  // namespace canroute
