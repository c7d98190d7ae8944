// The frames that the kernel holds, from their write to their transmit echo. Takes time as an argument and owns no
// socket.
//
// A frame is never written twice: an echo that stays away may only be late. After a time-out such a frame stops
// counting against the window, and later still it is counted as unconfirmed.
#pragma once

#include <vector>

#include "transports/port.h"

namespace canroute {

// Drivers pad FD frames and set ESI themselves.
bool is_echo_of(const Frame& echo, const Frame& frame);

// After an echo has timed out, one frame at a time probes the link. The wait for each probe doubles.
struct EchoTimeouts {
  Duration first = 100ms;
  Duration shortest_probe = 200ms;
  Duration longest_probe = 800ms;
};

// The bands of a qdisc, in the order in which it serves them.
enum class Band : std::uint8_t { kHigh, kUsual, kLow };

class EchoWindow {
 public:
  static constexpr Duration kGiveUp = 2s;
  static constexpr std::size_t kMostHeld = 64;

  struct Entry {
    Outgoing* outgoing;
    TimePoint written;
    TimePoint waiting_since;
    Band band = Band::kUsual;
    std::uint8_t passed_by = 0;  // Frames that have since been written into a higher band.
    bool overtaken = false;      // A frame behind it has been echoed, so this one's echo is probably lost.
  };

  explicit EchoWindow(std::size_t size, EchoTimeouts timeouts = {}) : size_(size), timeouts_(timeouts) {
    entries_.reserve(kMostHeld);
  }

  // How many more frames may be written.
  [[nodiscard]] std::size_t room() const;
  // Whether one more frame may be written, even into a full window, if it overtakes.
  [[nodiscard]] bool has_room_to_overtake() const { return overdue_ == 0 && !probing_ && entries_.size() <= size_; }
  void written(Backlog& backlog, Outgoing& outgoing, TimePoint now, Band band = Band::kUsual);
  // Hands back the frame that the echo belongs to, for the caller to count. Nothing if no such frame is held here.
  std::optional<Entry> echoed(const Frame& echo);

  // When check() has something to do; kNever if nothing is held.
  [[nodiscard]] TimePoint deadline() const;
  // While `still_held`, a frame is known to wait in the kernel or the controller, and more would only go stale behind
  // it.
  void check(Backlog& backlog, TimePoint now, bool still_held);
  [[nodiscard]] const std::vector<Entry>& entries() const { return entries_; }
  [[nodiscard]] bool awaits_echo() const { return !entries_.empty() && !entries_.back().overtaken; }
  void abandon(Backlog& backlog, DropReason reason);

 private:
  void give_up_first(Backlog& backlog, DropReason reason);

  std::size_t size_;
  EchoTimeouts timeouts_;
  std::vector<Entry> entries_;  // The overdue ones come first, and the others in the order written.
  std::size_t overdue_ = 0;
  bool probing_ = false;
  Duration timeout_ = timeouts_.first;
};

}  // namespace canroute
