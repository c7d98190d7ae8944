// Reads what candump writes: its log format and its screen formats, a line at a time. Memory does not grow.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "can/frame.h"
#include "time/clock.h"

namespace canroute {

struct LoggedFrame {
  Duration time{};        // As the log counts it, but never earlier than the frame before.
  std::string interface;  // Empty where the format names none.
  Frame frame;
};

class CandumpParser {
 public:
  // Lines without a time stamp follow one another at this distance.
  static constexpr Duration kUnstampedGap = 1ms;

  // Nothing for a line that holds no frame: blank, comment, banner, shell command. Throws BadInput for a damaged one.
  std::optional<LoggedFrame> parse(std::string_view line);

  struct Clocking {
    std::size_t frames = 0;
    std::size_t unstamped = 0;
    std::size_t backwards = 0;
  };
  [[nodiscard]] const Clocking& clocking() const { return clocking_; }

 private:
  Clocking clocking_;
  std::string banner_interface_;
  std::optional<Duration> last_time_;
};

// If `start` is the start of a recording in another tool's format, says so and how to convert it.
std::optional<std::string> foreign_log_advice(std::string_view start);

}  // namespace canroute
