#include "gateway/egress_queue.h"

#include <cassert>

#include "gateway/egress_queue_lists.h"

namespace canroute {

EgressQueue::EgressQueue(QueueSettings settings, OnDrop on_drop)
    : settings_(settings), on_drop_(std::move(on_drop)), lists_(std::make_unique<Lists>()) {
  lists_->pool.reserve(settings.size + kMessageAllowance + Backlog::kMaxTaken + 1);
  lists_->message_pool.reserve(lists_->pool.capacity());
}

EgressQueue::~EgressQueue() = default;

[[gnu::always_inline]] inline EgressQueue::Entry& EgressQueue::new_entry(const Frame& frame, TimePoint received,
                                                                         const Handling& handling) {
  Lists& lists = *lists_;
  if (lists.unused.empty()) [[unlikely]]
    grow();
  Entry& entry = lists.unused.front();
  lists.unused.pop_front();
  entry.frame = frame;
  entry.received = entry.aged_from = received;
  entry.handling = handling;
  entry.serial = next_serial_++;
  return entry;
}

[[gnu::noinline]] void EgressQueue::grow() {
  assert(lists_->pool.size() < lists_->pool.capacity());
  lists_->unused.push_front(lists_->pool.emplace_back());
}

[[gnu::always_inline]] inline void EgressQueue::enqueue(Entry& entry) {
  congested_ = congested();
  lists_->by_age.push_back(entry);
  ++size_;
  if (congested_) {
    index_new_entry(entry);
    trim();
  } else if (size_ >= settings_.size + kBatchAllowance) {
    congest();
  }
}

void EgressQueue::push(const Frame& frame, TimePoint received, const Handling& handling) {
  if (handling.part != nullptr) [[unlikely]]
    return push_part(frame, received, handling);
  enqueue(new_entry(frame, received, handling));
}

// Separate from push(), to keep the path for single frames short.
[[gnu::noinline]] void EgressQueue::push_part(const Frame& frame, TimePoint received, const Handling& handling) {
  QueuedMessage* const message = message_for(frame, received, handling);
  if (message == nullptr) return;
  Entry& entry = new_entry(frame, received, {handling.order_group, 0, handling.deadline, handling.latency});
  entry.message = message;
  message->waiting.push_back(entry);
  ++message->entries;
  enqueue(entry);
}

void EgressQueue::congest() {
  if (std::exchange(congested_, true)) return;
  // Safe: it drops only entries that the loop has already passed.
  for (Entry& entry : lists_->by_age) index_new_entry(entry);
  trim();
}

const Queued* EgressQueue::most_urgent() {
  if (size_ > 0) congest();
  return size_ > 0 ? &*lists_->competing.begin() : nullptr;
}

void EgressQueue::index_new_entry(Entry& entry) {
  entry.key = arbitration_key(entry.frame);
  Entry* const previous = entry.handling.latest_stream != 0 ? lists_->last(entry.key) : nullptr;
  if (previous != nullptr && previous->handling.latest_stream == entry.handling.latest_stream) {
    entry.serial = previous->serial;
    drop(*previous, DropReason::kSuperseded);
  }
  index(entry);
}

void EgressQueue::index(Entry& entry) {
  Lists& lists = *lists_;
  entry.indexed = true;
  entry.held = false;
  if (entry.handling.order_group != 0) {
    if (Entry* head = lists.group_head(entry.handling.order_group)) {
      entry.held = head->serial < entry.serial;
      if (!entry.held) lists.set_held(*head, true);
    }
    lists.groups.insert(entry);
  }
  lists.urgency_set_of(entry).insert(entry);
}

void EgressQueue::unlink(Entry& entry) {
  Lists& lists = *lists_;
  lists.by_age.erase(Lists::List::s_iterator_to(entry));
  --size_;
  if (entry.message != nullptr) entry.message->waiting.erase(entry.message->waiting.iterator_to(entry));
  if (!std::exchange(entry.indexed, false)) return;
  lists.urgency_set_of(entry).erase(Lists::ByUrgency::s_iterator_to(entry));
  if (entry.handling.order_group == 0) return;
  lists.groups.erase(lists.groups.iterator_to(entry));
  Entry* const head = entry.held ? nullptr : lists.group_head(entry.handling.order_group);
  if (head != nullptr) lists.set_held(*head, false);
}

void EgressQueue::drop(Entry& entry, DropReason reason) {
  unlink(entry);
  on_drop_(entry, reason);
  release(entry);
}

void EgressQueue::drop_with_message(Entry& entry, DropReason reason) {
  entry.message != nullptr ? drop_queued_message(*entry.message, reason) : drop(entry, reason);
}

// Drops the least urgent frames until the queue fits its size. The frames of started messages do not count towards the
// size, so that they cannot push out more urgent frames.
void EgressQueue::trim() {
  while (size_ > settings_.size) {
    const bool is_over_allowance = size_ > settings_.size + kMessageAllowance;
    std::size_t promised = 0;
    for (const QueuedMessage& message : lists_->leaving) promised += message.waiting.size();
    if (size_ - promised <= settings_.size && !is_over_allowance) return;
    Entry* const last = size_ - promised > settings_.size ? lists_->last_droppable() : lists_->last(std::nullopt);
    if (last == nullptr) return;
    drop_with_message(*last, DropReason::kQueueFull);
  }
}

Queued* EgressQueue::take(TimePoint now) {
  if (size_ == 0) return nullptr;
  Entry& oldest = lists_->by_age.front();
  if (congested_ || oldest.message != nullptr || now - oldest.received > settings_.max_age) return take_slow_path(now);
  lists_->by_age.pop_front();
  --size_;
  return &oldest;
}

[[gnu::noinline]] Queued* EgressQueue::take_slow_path(TimePoint now) {
  while (size_ > 0) {
    Entry* entry = congested_ && !lists_->leaving.empty() ? starved_entry(now) : nullptr;
    if (entry == nullptr) entry = congested_ ? &*lists_->competing.begin() : &lists_->by_age.front();
    if (now - entry->received <= settings_.max_age || entry->is_in_started_message()) {
      unlink(*entry);
      if (entry->message != nullptr) note_taken(*entry->message, now);
      return entry;
    }
    drop_with_message(*entry, DropReason::kExpired);
  }
  return nullptr;
}

void EgressQueue::release(Entry& entry) {
  lists_->unused.push_front(entry);
  if (entry.message != nullptr) [[unlikely]]
    detach_from_message(entry);
}

void EgressQueue::sent(Queued& queued, TimePoint when) {
  last_sent_ = when;
  release(static_cast<Entry&>(queued));
}

void EgressQueue::lost(Queued& queued, DropReason reason) {
  auto& entry = static_cast<Entry&>(queued);
  if (entry.message != nullptr) drop_queued_message(*entry.message, reason);
  release(entry);
}

void EgressQueue::put_back(Queued& queued) {
  auto& entry = static_cast<Entry&>(queued);
  // A congested queue hands out frames by priority, so this frame may be the newest. Only the front of `by_age` is
  // checked for expiry, so a new frame there would keep older frames from expiring.
  const bool is_oldest = !congested_ || size_ == 0 || entry.aged_from <= lists_->by_age.front().aged_from;
  is_oldest ? lists_->by_age.push_front(entry) : lists_->by_age.push_back(entry);
  ++size_;
  if (congested_) index(entry);
  if (entry.message != nullptr) note_put_back(entry);
}

void EgressQueue::expire(TimePoint now) {
  while (next_expiry() <= now) {
    Entry& oldest = lists_->by_age.front();
    if (oldest.is_in_started_message() && !congested_) {
      congest();
    } else if (!oldest.is_in_started_message() || !postpone_expiry(oldest, now)) {
      drop_with_message(oldest, DropReason::kExpired);
    }
  }
}

TimePoint EgressQueue::next_expiry() const {
  return size_ == 0 ? kNever : lists_->by_age.front().aged_from + settings_.max_age + 1ns;
}

void EgressQueue::clear(DropReason reason) {
  while (size_ > 0) drop(lists_->by_age.back(), reason);
}

}  // namespace canroute
