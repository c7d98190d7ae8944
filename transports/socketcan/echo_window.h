// Tracks the frames in flight on a CAN socket, from their write to their transmit echo, and limits their number. Takes
// time as an argument and owns no socket.
//
// A frame is never written twice, because a missing echo may only be late. When its echo times out, a frame becomes
// overdue and no longer counts against the limit. If the echo has still not come after kUnconfirmedTimeout, the frame
// is dropped as unconfirmed.
#pragma once

#include <vector>

#include "transports/port.h"

namespace canroute {

// Compares an echo with a written frame. Ignores FD padding and the ESI flag, because drivers set those themselves.
bool is_echo_of(const Frame& echo, const Frame& frame);

// After an echo has timed out, only one frame at a time is written, as a probe. The timeout doubles with each probe.
struct EchoTimeouts {
  Duration first = 100ms;
  Duration shortest_probe = 200ms;
  Duration longest_probe = 800ms;
};

// The bands of a qdisc, in the order in which it serves them.
enum class Band : std::uint8_t { kHigh, kUsual, kLow };

class EchoWindow {
 public:
  static constexpr Duration kUnconfirmedTimeout = 2s;
  static constexpr std::size_t kMaxTracked = 64;

  struct Entry {
    Outgoing* outgoing;
    TimePoint written;
    TimePoint waiting_since;
    Band band = Band::kUsual;
    std::uint8_t passed_by = 0;  // How many later frames were written into a higher band.
    bool overtaken = false;      // A later frame has been echoed, so this frame's echo is probably lost.
  };

  explicit EchoWindow(std::size_t size, EchoTimeouts timeouts = {}) : size_(size), timeouts_(timeouts) {
    entries_.reserve(kMaxTracked);
  }

  // How many more frames may be written.
  [[nodiscard]] std::size_t room() const;
  // Whether a frame that overtakes others may be written. Such a frame may exceed the window's size by one.
  [[nodiscard]] bool has_room_to_overtake() const { return overdue_ == 0 && !probing_ && entries_.size() <= size_; }
  void written(Backlog& backlog, Outgoing& outgoing, TimePoint now, Band band = Band::kUsual);
  // Removes and returns the frame that the echo belongs to, for the caller to count. Nothing if no frame matches.
  std::optional<Entry> echoed(const Frame& echo);

  // When check() must be called next; kNever if no frame is in flight.
  [[nodiscard]] TimePoint deadline() const;
  // Handles echo timeouts. `still_held` says that a frame is known to be waiting in the kernel or the controller. The
  // timeouts then restart, because more frames would only go stale behind that frame.
  void check(Backlog& backlog, TimePoint now, bool still_held);
  [[nodiscard]] const std::vector<Entry>& entries() const { return entries_; }
  [[nodiscard]] bool awaits_echo() const { return !entries_.empty() && !entries_.back().overtaken; }
  void abandon(Backlog& backlog, DropReason reason);

 private:
  void drop_first(Backlog& backlog, DropReason reason);

  std::size_t size_;
  EchoTimeouts timeouts_;
  std::vector<Entry> entries_;  // The overdue frames come first, then the others in the order written.
  std::size_t overdue_ = 0;
  bool probing_ = false;
  Duration timeout_ = timeouts_.first;
};

}  // namespace canroute
