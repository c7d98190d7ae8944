#include "gateway/egress_queue.h"

#include <cassert>

#include "gateway/egress_queue_lists.h"

namespace canroute {

EgressQueue::EgressQueue(QueueSettings settings, OnDrop on_drop)
    : settings_(settings), on_drop_(std::move(on_drop)), lists_(std::make_unique<Lists>()) {
  lists_->pool.reserve(settings.size + kMessageAllowance + Backlog::kMostTaken + 1);
  lists_->convoy_pool.reserve(lists_->pool.capacity());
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
    index_newcomer(entry);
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

// Apart from push(), so that a single frame does not pay for it.
[[gnu::noinline]] void EgressQueue::push_part(const Frame& frame, TimePoint received, const Handling& handling) {
  Convoy* const convoy = convoy_for(frame, received, handling);
  if (convoy == nullptr) return;
  Entry& entry = new_entry(frame, received, {handling.order_group, 0, handling.deadline, handling.latency});
  entry.convoy = convoy;
  convoy->waiting.push_back(entry);
  ++convoy->entries;
  enqueue(entry);
}

void EgressQueue::congest() {
  if (std::exchange(congested_, true)) return;
  for (Entry& entry : lists_->by_age) index_newcomer(entry);  // Drops only entries that the loop has passed.
  trim();
}

const Queued* EgressQueue::most_urgent() {
  if (size_ > 0) congest();
  return size_ > 0 ? &*lists_->competing.begin() : nullptr;
}

void EgressQueue::index_newcomer(Entry& entry) {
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
  lists.home_of(entry).insert(entry);
}

void EgressQueue::unlink(Entry& entry) {
  Lists& lists = *lists_;
  lists.by_age.erase(Lists::List::s_iterator_to(entry));
  --size_;
  if (entry.convoy != nullptr) entry.convoy->waiting.erase(entry.convoy->waiting.iterator_to(entry));
  if (!std::exchange(entry.indexed, false)) return;
  lists.home_of(entry).erase(Lists::ByUrgency::s_iterator_to(entry));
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
  entry.convoy != nullptr ? drop_convoy(*entry.convoy, reason) : drop(entry, reason);
}

// The rest of a message takes no room from frames that are more urgent than it is.
void EgressQueue::trim() {
  while (size_ > settings_.size) {
    const bool is_over_allowance = size_ > settings_.size + kMessageAllowance;
    std::size_t promised = 0;
    for (const Convoy& convoy : lists_->leaving) promised += convoy.waiting.size();
    if (size_ - promised <= settings_.size && !is_over_allowance) return;
    Entry* const last = size_ - promised > settings_.size ? lists_->last_not_promised() : lists_->last(std::nullopt);
    if (last == nullptr) return;
    drop_with_message(*last, DropReason::kQueueFull);
  }
}

Queued* EgressQueue::take(TimePoint now) {
  if (size_ == 0) return nullptr;
  Entry& oldest = lists_->by_age.front();
  if (congested_ || oldest.convoy != nullptr || now - oldest.received > settings_.max_age) return take_with_care(now);
  lists_->by_age.pop_front();
  --size_;
  return &oldest;
}

[[gnu::noinline]] Queued* EgressQueue::take_with_care(TimePoint now) {
  while (size_ > 0) {
    Entry* entry = congested_ && !lists_->leaving.empty() ? starved_entry(now) : nullptr;
    if (entry == nullptr) entry = congested_ ? &*lists_->competing.begin() : &lists_->by_age.front();
    if (now - entry->received <= settings_.max_age || entry->is_promised()) {
      unlink(*entry);
      if (entry->convoy != nullptr) note_taken(*entry->convoy, now);
      return entry;
    }
    drop_with_message(*entry, DropReason::kExpired);
  }
  return nullptr;
}

void EgressQueue::release(Entry& entry) {
  lists_->unused.push_front(entry);
  if (entry.convoy != nullptr) [[unlikely]]
    leave_convoy(entry);
}

void EgressQueue::sent(Queued& queued, TimePoint when) {
  last_sent_ = when;
  release(static_cast<Entry&>(queued));
}

void EgressQueue::lost(Queued& queued, DropReason reason) {
  auto& entry = static_cast<Entry&>(queued);
  if (entry.convoy != nullptr) drop_convoy(*entry.convoy, reason);
  release(entry);
}

void EgressQueue::put_back(Queued& queued) {
  auto& entry = static_cast<Entry&>(queued);
  // Under congestion it may be the youngest, and in front it would hide the expiry of the others.
  const bool is_oldest = !congested_ || size_ == 0 || entry.aged_from <= lists_->by_age.front().aged_from;
  is_oldest ? lists_->by_age.push_front(entry) : lists_->by_age.push_back(entry);
  ++size_;
  if (congested_) index(entry);
  if (entry.convoy != nullptr) note_put_back(entry);
}

void EgressQueue::expire(TimePoint now) {
  while (next_expiry() <= now) {
    Entry& oldest = lists_->by_age.front();
    if (oldest.is_promised() && !congested_) {
      congest();
    } else if (!oldest.is_promised() || !spare(oldest, now)) {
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
