#include "transports/socketcan/echo_window.h"

namespace canroute {
namespace {

constexpr std::size_t kMostHeld = 64;

}  // namespace

bool is_echo_of(const Frame& echo, const Frame& frame) {
  return linux_id(echo) == linux_id(frame) && echo.fd == frame.fd &&
         padded_length(echo.len) == padded_length(frame.len) &&
         std::ranges::equal(frame.payload(), std::span(echo.data).first(frame.payload_size()));
}

std::vector<Frame> EchoWindow::frames() const {
  std::vector<Frame> result;
  result.reserve(entries_.size());
  for (const Entry& entry : entries_) result.push_back(entry.outgoing->frame);
  return result;
}

std::size_t EchoWindow::room() const {
  const std::size_t size = probing_ ? 1 : size_;
  return size - std::min(size, entries_.size() - overdue_);
}

void EchoWindow::written(Backlog& backlog, Outgoing& outgoing, TimePoint now) {
  if (entries_.size() == kMostHeld) give_up_first(backlog, DropReason::kUnconfirmed);
  entries_.push_back({&outgoing, now});
}

bool EchoWindow::echoed(Backlog& backlog, const Frame& echo, TimePoint when) {
  probing_ = false;
  patience_.reset();
  // Among equal frames an awaited one goes first. Otherwise one lost echo would hold a slot for as long as that frame
  // repeats.
  const auto matches = [&](const Entry& entry) { return is_echo_of(echo, entry.outgoing->frame); };
  auto found = std::find_if(entries_.begin() + static_cast<std::ptrdiff_t>(overdue_), entries_.end(), matches);
  if (found == entries_.end()) found = std::ranges::find_if(entries_, matches);
  if (found == entries_.end()) return false;
  backlog.sent(*found->outgoing, when);
  // Frames written before this one have been passed, so they no longer block the link.
  const auto place = static_cast<std::size_t>(found - entries_.begin());
  overdue_ = place < overdue_ ? overdue_ - 1 : place;
  entries_.erase(found);
  return true;
}

TimePoint EchoWindow::deadline() const {
  const TimePoint awaited = overdue_ < entries_.size() ? entries_[overdue_].since + patience_.peek() : kNever;
  return overdue_ > 0 ? std::min(awaited, entries_.front().since + kGiveUp) : awaited;
}

void EchoWindow::check(Backlog& backlog, TimePoint now, bool still_queued) {
  if (deadline() > now) return;
  if (still_queued) {
    for (Entry& entry : entries_) entry.since = now;
    return;
  }
  if (overdue_ < entries_.size() && entries_[overdue_].since + patience_.peek() <= now) {
    overdue_ = entries_.size();
    probing_ = true;
    patience_.next();
  }
  while (overdue_ > 0 && entries_.front().since + kGiveUp <= now) give_up_first(backlog, DropReason::kUnconfirmed);
}

void EchoWindow::abandon(Backlog& backlog, DropReason reason) {
  while (!entries_.empty()) give_up_first(backlog, reason);
  probing_ = false;
  patience_.reset();
}

void EchoWindow::give_up_first(Backlog& backlog, DropReason reason) {
  backlog.dropped(*entries_.front().outgoing, reason);
  entries_.erase(entries_.begin());
  if (overdue_ > 0) --overdue_;
}

}  // namespace canroute
