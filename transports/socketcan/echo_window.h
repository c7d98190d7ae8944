// The frames that the kernel holds, from their write to their transmit echo. Takes time as an argument and owns no
// socket.
//
// A frame is never written twice: an echo that stays away may only be late. After a while such a frame stops counting
// against the window, and later still it is counted as unconfirmed.
#pragma once

#include <vector>

#include "transports/backoff.h"
#include "transports/port.h"

namespace canroute {

// Drivers pad FD frames and set ESI themselves.
bool is_echo_of(const Frame& echo, const Frame& frame);

class EchoWindow {
 public:
  static constexpr Duration kPatience = 100ms;
  static constexpr Duration kGiveUp = 2s;

  explicit EchoWindow(std::size_t size) : size_(size) { entries_.reserve(Backlog::kMostTaken); }

  // How many more frames may be written.
  [[nodiscard]] std::size_t room() const;
  void written(Backlog& backlog, Outgoing& outgoing, TimePoint now);
  // False if the echo belongs to no frame that is held here.
  bool echoed(Backlog& backlog, const Frame& echo, TimePoint when);

  // When check() has something to do; kNever if nothing is held.
  [[nodiscard]] TimePoint deadline() const;
  // While `still_queued`, the kernel is known to hold a frame, and more would only go stale behind it.
  void check(Backlog& backlog, TimePoint now, bool still_queued);
  [[nodiscard]] std::vector<Frame> frames() const;
  void abandon(Backlog& backlog, DropReason reason);

 private:
  struct Entry {
    Outgoing* outgoing;
    TimePoint since;
  };
  void give_up_first(Backlog& backlog, DropReason reason);

  std::size_t size_;
  std::vector<Entry> entries_;  // In the order written; the overdue ones come first.
  std::size_t overdue_ = 0;
  // After a time-out only one frame at a time probes the link, ever more slowly, so few can pile up in a stuck driver.
  bool probing_ = false;
  Backoff patience_{kPatience, 800ms};
};

}  // namespace canroute
