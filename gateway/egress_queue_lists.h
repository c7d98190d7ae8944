// The entries of an EgressQueue, and the intrusive containers that index them. Private to EgressQueue.
#pragma once

#include <boost/intrusive/list.hpp>
#include <boost/intrusive/set.hpp>

#include "gateway/egress_queue.h"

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

  // Whether sending of the frame's message has started. Such a frame is exempt from expiry and from the size limit.
  [[nodiscard]] bool is_in_started_message() const;

  QueuedMessage* message = nullptr;
  TimePoint aged_from;  // The time of reception, or of the last postpone_expiry().
  std::uint64_t serial = 0;
  std::uint32_t key = 0;
  bool indexed = false;
  bool held = false;  // Waits for an earlier frame of its order group.
  intrusive::list_member_hook<Mode> list_hook;
  intrusive::list_member_hook<Mode> message_hook;
  SetHook urgency_hook;
  SetHook group_hook;
};

// A multi-frame message in the queue. It lives until the message has ended and no entry points to it.
struct EgressQueue::QueuedMessage : intrusive::list_base_hook<Entry::Mode>, intrusive::set_base_hook<Entry::Mode> {
  struct Serial {
    using type = std::uint64_t;
    type operator()(const QueuedMessage& message) const { return message.serial; }
  };

  std::uint64_t serial = 0;
  TaggedId id = 0;
  std::uint32_t latest_stream = 0;
  std::uint32_t entries = 0;  // Frames that are queued, or taken by the link and not yet released.
  std::uint32_t taken = 0;    // Frames taken so far. Above 0, sending has started.
  bool ended = false;
  bool is_transfer = false;
  std::optional<DropReason> dropped;
  TimePoint last_taken;
  intrusive::list<Entry, intrusive::member_hook<Entry, decltype(Entry::message_hook), &Entry::message_hook>> waiting;
};

inline bool EgressQueue::Entry::is_in_started_message() const { return message != nullptr && message->taken > 0; }

struct EgressQueue::Lists {
  using List = intrusive::list<Entry, intrusive::member_hook<Entry, decltype(Entry::list_hook), &Entry::list_hook>,
                               intrusive::constant_time_size<false>>;
  template <Entry::SetHook Entry::*Hook, typename Key>
  using Set =
      intrusive::multiset<Entry, intrusive::member_hook<Entry, Entry::SetHook, Hook>, intrusive::key_of_value<Key>>;
  using ByUrgency = Set<&Entry::urgency_hook, Entry::Urgency>;

  ByUrgency& urgency_set_of(const Entry& entry) { return entry.held ? held : competing; }

  Entry* group_head(std::uint32_t group) {
    const auto head = groups.lower_bound(Entry::Rank{group, 0});
    return head != groups.end() && head->handling.order_group == group ? &*head : nullptr;
  }

  void set_held(Entry& entry, bool is_held) {
    urgency_set_of(entry).erase(ByUrgency::s_iterator_to(entry));
    entry.held = is_held;
    urgency_set_of(entry).insert(entry);
  }

  // The least urgent entry with this arbitration key, or the least urgent of all if no key is given.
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

  Entry* last_droppable() {
    Entry* result = nullptr;
    for (ByUrgency* set : {&competing, &held}) {
      const auto place = std::find_if_not(set->rbegin(), set->rend(), std::mem_fn(&Entry::is_in_started_message));
      if (place != set->rend() && (result == nullptr || Entry::Urgency()(*place) > Entry::Urgency()(*result)))
        result = &*place;
    }
    return result;
  }

  std::vector<Entry> pool;  // Reserved up front, but its memory is touched only as entries are needed.
  List unused;
  List by_age;
  ByUrgency competing;
  ByUrgency held;
  Set<&Entry::group_hook, Entry::PlaceInGroup> groups;

  std::vector<QueuedMessage> message_pool;  // Reserved in the same way as `pool`.
  intrusive::list<QueuedMessage> unused_messages;
  intrusive::list<QueuedMessage> leaving;  // The messages whose sending has started.
  intrusive::multiset<QueuedMessage, intrusive::key_of_value<QueuedMessage::Serial>> queued_messages;
};

}  // namespace canroute
