// Tells the stamps of `candump -t d`, each the time since the frame before, from those of `-t z`, which count from the
// first frame. Both look like (000.012345), so the first frames are held back until their stamps show which it is.
#pragma once

#include <deque>

#include "recordings/logged_frame.h"

namespace canroute {

class DeltaStamps {
 public:
  // Whether the frame has to go through add() and take(). No frame of another kind of recording has to.
  bool wants(const LoggedFrame& logged);
  void add(LoggedFrame logged);
  // No more frames will come.
  void finish();
  // The next frame that need not be held any longer, with a stamp that counts from the start.
  std::optional<LoggedFrame> take();
  // What the user should know of the decision, or empty.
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
