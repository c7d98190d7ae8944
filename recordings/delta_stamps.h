// Distinguishes the timestamps of `candump -t d` (time since the previous frame) from those of `-t z` (time since the
// first frame). Both look like (000.012345), so the first frames are buffered until their timestamps show the kind.
#pragma once

#include <deque>

#include "recordings/logged_frame.h"

namespace canroute {

class DeltaStamps {
 public:
  // Whether the frame must pass through add() and take(). Always false for other kinds of recording.
  bool wants(const LoggedFrame& logged);
  void add(LoggedFrame logged);
  // No more frames will come.
  void finish();
  // The next frame that can be released, with a timestamp that counts from the start.
  std::optional<LoggedFrame> take();
  // A note for the user about which kind was assumed, or empty.
  [[nodiscard]] std::string_view note() const { return note_; }

 private:
  enum class Kind : std::uint8_t { kNotSeen, kUndecided, kFromStart, kDeltas };

  void decide(bool is_last);

  Kind kind_ = Kind::kNotSeen;
  std::deque<LoggedFrame> held_;
  Duration sum_{};
  std::string_view note_;
};

}  // namespace canroute
