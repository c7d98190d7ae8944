#include "transports/tunnel/sequence.h"

#include <utility>

namespace canroute {
namespace {

constexpr Duration kDuplicateWindow = 2s;
constexpr unsigned kMaxCopies = 3;  // A network does not duplicate a datagram more often than this.
constexpr Duration kRestartPause = 100ms;

}  // namespace

void NumberWindow::replace(Mark& mark, Mark next, PortCondition& counts) {
  if (is_gap(mark)) {
    counts.count(TunnelEvent::kLost);
    --open_gaps_;
  }
  if (is_gap(next)) ++open_gaps_;
  mark = next;
}

void NumberWindow::advance_to(std::uint32_t number, PortCondition& counts) {
  const std::uint32_t gap = number - next_.value_or(number);
  if (gap > INT32_MAX) return;
  const std::uint32_t kept = std::min(gap, kSize);
  counts.count(TunnelEvent::kLost, gap - kept);
  for (std::uint32_t missing = number - kept; missing != number; ++missing)
    replace(marks_[missing % kSize], Mark::kMissing, counts);
  next_ = number;
}

bool NumberWindow::accept(std::uint32_t number, PortCondition& counts) {
  advance_to(number, counts);
  const std::uint32_t age = next_.value_or(number) - number;
  Mark& mark = marks_[number % kSize];
  if (age == 0) {
    replace(mark, Mark::kSeen, counts);
    next_ = number + 1;
    return true;
  }
  if (age > kSize || mark == Mark::kSeen) return false;
  if (is_gap(std::exchange(mark, Mark::kSeen))) --open_gaps_;
  counts.count(TunnelEvent::kReordered);
  return true;
}

void NumberWindow::settle(PortCondition& counts) {
  if (open_gaps_ == 0) return;
  for (Mark& mark : marks_) {
    if (mark == Mark::kOverdue) replace(mark, Mark::kUnknown, counts);
    if (mark == Mark::kMissing) mark = Mark::kOverdue;
  }
}

void NumberWindow::restart(PortCondition& counts) {
  counts.count(TunnelEvent::kLost, std::exchange(open_gaps_, 0));
  marks_.fill(Mark::kUnknown);
  next_.reset();
}

// The previous session keeps its window, for late packets from before the peer's restart.
NumberWindow& SequenceTracker::window_of(std::uint32_t session, PortCondition& counts) {
  if (sessions_[latest_].id == session) return sessions_[latest_].window;
  Numbered& other = sessions_[latest_ = 1 - latest_];
  if (std::exchange(other.id, session) != session) other.window.restart(counts);
  return other.window;
}

bool SequenceTracker::accept_numbered(std::uint32_t session, std::uint32_t number, PortCondition& counts) {
  const bool is_new = window_of(session, counts).accept(number, counts);
  if (!is_new) counts.count(TunnelEvent::kRepeated);
  return is_new;
}

void SequenceTracker::announce(std::uint32_t session, std::uint32_t next_number, PortCondition& counts) {
  NumberWindow& window = window_of(session, counts);
  if (window.next()) window.advance_to(next_number, counts);
}

bool SequenceTracker::accept_plain(std::uint8_t sequence, Bytes datagram, TimePoint now, PortCondition& counts) {
  const std::uint32_t next = plain_.next().value_or(sequence);
  const auto ahead = static_cast<std::int8_t>(sequence - next);
  const std::uint32_t number = next + static_cast<std::uint32_t>(ahead);
  const Fingerprint fingerprint{std::hash<std::string_view>()(text_of(datagram)), now};
  Fingerprint& known = fingerprints_[sequence];
  const bool is_equal = ahead < 0 && known.hash == fingerprint.hash && known.time > now - kDuplicateWindow;
  same_number_in_a_row_ = ahead == -1 ? same_number_in_a_row_ + 1 : 0;
  if (ahead == -1 && (!is_equal || same_number_in_a_row_ > kMaxCopies)) peer_numbers_advance_ = false;
  if (ahead >= 0 && plain_.next()) peer_numbers_advance_ = true;
  if (is_equal && peer_numbers_advance_) {
    counts.count(TunnelEvent::kRepeated);
    return false;
  }
  const bool after_pause = fingerprints_[static_cast<std::uint8_t>(next - 1)].time < now - kRestartPause;
  if ((sequence == 0 && ahead != 0 && after_pause) || !plain_.accept(number, counts)) {
    plain_.restart(counts);
    plain_.accept(number, counts);
  }
  known = fingerprint;
  return true;
}

void SequenceTracker::restart_plain(PortCondition& counts) {
  if (plain_.next()) plain_.restart(counts);
  peer_numbers_advance_ = false;
}

void SequenceTracker::settle(PortCondition& counts) {
  for (Numbered& session : sessions_) session.window.settle(counts);
  plain_.settle(counts);
}

}  // namespace canroute
