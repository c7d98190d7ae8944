// What the readers of all recording formats share: the frame they return, their exceptions and their interface.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "can/frame.h"
#include "text/text.h"
#include "time/clock.h"

namespace canroute {

struct LoggedFrame {
  Duration time{};        // Set by LogClock: the stamp, but never earlier than the frame before.
  std::string interface;  // Empty where the format names none.
  Frame frame;
  std::optional<Duration> stamp;  // The time that the recording itself gives.
  std::string stamp_text;         // What a candump line has between its brackets.
  std::size_t position = 0;       // The number of its line, packet or object.
};

// A reader throws BadInput for a damaged record, and continues after that record at the next call. The two subclasses
// below are special cases.

// Damage that is typical of a power cut: a block of NULs, or a truncated file. The frames around it are intact.
class LogGap : public BadInput {
 public:
  using BadInput::BadInput;
};

// The file is not a readable recording, or exceeds a limit. The reader must not be called again.
class UnreadableLog : public BadInput {
 public:
  using BadInput::BadInput;
};

// What a recording holds besides frames and damage.
struct LogRemarks {
  std::size_t other_records = 0;     // Statistics, status changes, other kinds of bus.
  std::uint64_t dropped_frames = 0;  // As the recording program has counted them.
  bool has_unknown_date = false;
};

// Reads one format.
class FrameReader {
 public:
  virtual ~FrameReader() = default;
  // Nothing at the end.
  virtual std::optional<LoggedFrame> next() = 0;
  // "line", "packet" or "object", and the number of the one that was read last.
  [[nodiscard]] virtual std::string_view unit() const = 0;
  [[nodiscard]] virtual std::size_t position() const = 0;
};

}  // namespace canroute
