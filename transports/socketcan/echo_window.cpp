#include "transports/socketcan/echo_window.h"

#include <utility>

namespace canroute {

bool is_echo_of(const Frame& echo, const Frame& frame) {
  return linux_id(echo) == linux_id(frame) && echo.fd == frame.fd &&
         padded_length(echo.len) == padded_length(frame.len) &&
         std::ranges::equal(frame.payload(), std::span(echo.data).first(frame.payload_size()));
}

std::size_t EchoWindow::room() const {
  const std::size_t size = probing_ ? 1 : size_;
  return size - std::min(size, entries_.size() - overdue_);
}

void EchoWindow::written(Backlog& backlog, Outgoing& outgoing, TimePoint now, Band band) {
  if (entries_.size() == kMaxTracked) drop_first(backlog, DropReason::kUnconfirmed);
  for (Entry& earlier : entries_) {
    if (earlier.band > band && earlier.passed_by < UINT8_MAX) ++earlier.passed_by;
  }
  entries_.push_back({&outgoing, now, now, band});
}

std::optional<EchoWindow::Entry> EchoWindow::echoed(const Frame& echo) {
  probing_ = false;
  timeout_ = timeouts_.first;
  // An echo has no sequence number. If several identical frames are in flight, match it to one that has not timed out
  // yet. Otherwise one lost echo would hold a slot for as long as that frame repeats.
  const auto matches = [&](const Entry& entry) { return is_echo_of(echo, entry.outgoing->frame); };
  auto found = std::find_if(entries_.begin() + static_cast<std::ptrdiff_t>(overdue_), entries_.end(), matches);
  if (found == entries_.end()) found = std::ranges::find_if(entries_, matches);
  if (found == entries_.end()) return std::nullopt;
  // Earlier frames in the same or a higher band should have been echoed first. Their echoes are probably lost, so mark
  // them as overdue, which frees their slots.
  for (auto earlier = entries_.begin(); earlier != found; ++earlier) {
    if (earlier->band > found->band) continue;
    earlier->overtaken = true;
    const auto first_awaited = entries_.begin() + static_cast<std::ptrdiff_t>(overdue_);
    if (earlier < first_awaited) continue;
    std::rotate(first_awaited, earlier, earlier + 1);
    ++overdue_;
  }
  if (std::cmp_less(found - entries_.begin(), overdue_)) --overdue_;
  const Entry entry = *found;
  entries_.erase(found);
  return entry;
}

TimePoint EchoWindow::deadline() const {
  const TimePoint awaited = overdue_ < entries_.size() ? entries_[overdue_].waiting_since + timeout_ : kNever;
  return overdue_ > 0 ? std::min(awaited, entries_.front().waiting_since + kUnconfirmedTimeout) : awaited;
}

void EchoWindow::check(Backlog& backlog, TimePoint now, bool still_held) {
  if (deadline() > now) return;
  if (still_held) {
    for (Entry& entry : entries_) entry.waiting_since = now;
    return;
  }
  if (overdue_ < entries_.size() && entries_[overdue_].waiting_since + timeout_ <= now) {
    overdue_ = entries_.size();
    probing_ = true;
    timeout_ = std::clamp(2 * timeout_, timeouts_.shortest_probe, timeouts_.longest_probe);
  }
  while (overdue_ > 0 && entries_.front().waiting_since + kUnconfirmedTimeout <= now)
    drop_first(backlog, DropReason::kUnconfirmed);
}

void EchoWindow::abandon(Backlog& backlog, DropReason reason) {
  while (!entries_.empty()) drop_first(backlog, reason);
  probing_ = false;
  timeout_ = timeouts_.first;
}

void EchoWindow::drop_first(Backlog& backlog, DropReason reason) {
  backlog.dropped(*entries_.front().outgoing, reason);
  entries_.erase(entries_.begin());
  if (overdue_ > 0) --overdue_;
}

}  // namespace canroute
