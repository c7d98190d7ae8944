#include "gateway/egress_queue.h"

#include <boost/intrusive/list.hpp>
#include <boost/intrusive/set.hpp>
#include <cassert>

namespace canroute {

namespace intrusive = boost::intrusive;

struct EgressQueue::Entry : Queued {
  using Mode = intrusive::link_mode<intrusive::normal_link>;
  using SetHook = intrusive::set_member_hook<Mode, intrusive::optimize_size<true>>;
  using Rank = std::pair<std::uint32_t, std::uint64_t>;

  struct Urgency {
    using type = Rank;
    Rank operator()(const Entry& entry) const { return {entry.key, entry.serial}; }
  };
  struct PlaceInGroup {
    using type = Rank;
    Rank operator()(const Entry& entry) const { return {entry.handling.order_group, entry.serial}; }
  };

  std::uint64_t serial = 0;
  std::uint32_t key = 0;
  bool indexed = false;
  bool held = false;  // Behind the head of its order group.
  intrusive::list_member_hook<Mode> list_hook;
  SetHook urgency_hook;
  SetHook group_hook;
};

struct EgressQueue::Lists {
  using List = intrusive::list<Entry, intrusive::member_hook<Entry, decltype(Entry::list_hook), &Entry::list_hook>,
                               intrusive::constant_time_size<false>>;
  template <Entry::SetHook Entry::*Hook, typename Key>
  using Set =
      intrusive::multiset<Entry, intrusive::member_hook<Entry, Entry::SetHook, Hook>, intrusive::key_of_value<Key>>;
  using ByUrgency = Set<&Entry::urgency_hook, Entry::Urgency>;

  ByUrgency& home_of(const Entry& entry) { return entry.held ? held : competing; }

  Entry* group_head(std::uint32_t group) {
    const auto head = groups.lower_bound(Entry::Rank{group, 0});
    return head != groups.end() && head->handling.order_group == group ? &*head : nullptr;
  }

  void set_held(Entry& entry, bool is_held) {
    home_of(entry).erase(ByUrgency::s_iterator_to(entry));
    entry.held = is_held;
    home_of(entry).insert(entry);
  }

  // Of those with this key, or of all.
  Entry* last(std::optional<std::uint32_t> key) {
    Entry* result = nullptr;
    for (ByUrgency* set : {&competing, &held}) {
      auto place = key ? set->upper_bound(Entry::Rank{*key, UINT64_MAX}) : set->end();
      if (place == set->begin()) continue;
      if (--place; key && place->key != *key) continue;
      if (result == nullptr || Entry::Urgency()(*place) > Entry::Urgency()(*result)) result = &*place;
    }
    return result;
  }

  std::vector<Entry> pool;  // Reserved whole, but touched only as far as it has been needed.
  List unused;
  List by_age;
  ByUrgency competing;
  ByUrgency held;
  Set<&Entry::group_hook, Entry::PlaceInGroup> groups;
};

EgressQueue::EgressQueue(QueueSettings settings, OnDrop on_drop)
    : settings_(settings), on_drop_(std::move(on_drop)), lists_(std::make_unique<Lists>()) {
  lists_->pool.reserve(settings.size + kBatchAllowance + Backlog::kMostTaken + 1);
}

EgressQueue::~EgressQueue() = default;

void EgressQueue::push(const Frame& frame, TimePoint received, const Handling& handling) {
  Lists& lists = *lists_;
  if (lists.unused.empty()) {
    assert(lists.pool.size() < lists.pool.capacity());
    lists.unused.push_front(lists.pool.emplace_back());
  }
  Entry& entry = lists.unused.front();
  lists.unused.pop_front();
  entry.frame = frame;
  entry.received = received;
  entry.handling = handling;
  entry.serial = next_serial_++;
  congested_ = congested();
  lists.by_age.push_back(entry);
  ++size_;
  if (congested_) {
    index_newcomer(entry);
    trim();
  } else if (size_ >= settings_.size + kBatchAllowance) {
    congest();
  }
}

void EgressQueue::congest() {
  if (std::exchange(congested_, true)) return;
  for (Entry& entry : lists_->by_age) index_newcomer(entry);  // Drops only entries that the loop has passed.
  trim();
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

void EgressQueue::trim() {
  while (size_ > settings_.size) drop(*lists_->last(std::nullopt), DropReason::kQueueFull);
}

Queued* EgressQueue::take(TimePoint now) {
  while (size_ > 0) {
    Entry& entry = congested_ ? *lists_->competing.begin() : lists_->by_age.front();
    if (now - entry.received <= settings_.max_age) {
      unlink(entry);
      return &entry;
    }
    drop(entry, DropReason::kExpired);
  }
  return nullptr;
}

void EgressQueue::release(Queued& queued) { lists_->unused.push_front(static_cast<Entry&>(queued)); }

void EgressQueue::put_back(Queued& queued) {
  auto& entry = static_cast<Entry&>(queued);
  // Under congestion it may be the youngest, and in front it would hide the expiry of the others.
  const bool is_oldest = !congested_ || size_ == 0 || entry.received <= lists_->by_age.front().received;
  is_oldest ? lists_->by_age.push_front(entry) : lists_->by_age.push_back(entry);
  ++size_;
  if (congested_) index(entry);
}

void EgressQueue::expire(TimePoint now) {
  while (next_expiry() <= now) drop(lists_->by_age.front(), DropReason::kExpired);
}

TimePoint EgressQueue::next_expiry() const {
  return size_ == 0 ? kNever : lists_->by_age.front().received + settings_.max_age + 1ns;
}

void EgressQueue::clear(DropReason reason) {
  while (size_ > 0) drop(lists_->by_age.back(), reason);
}

}  // namespace canroute
