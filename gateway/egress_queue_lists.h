// The entries of an EgressQueue, and the lists that they stand in. Private to the queue.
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

  // The rest of a message that has begun to leave is neither too old nor too much.
  [[nodiscard]] bool is_promised() const;

  Convoy* convoy = nullptr;
  TimePoint aged_from;  // When it was received, unless it has been spared since.
  std::uint64_t serial = 0;
  std::uint32_t key = 0;
  bool indexed = false;
  bool held = false;  // Behind the head of its order group.
  intrusive::list_member_hook<Mode> list_hook;
  intrusive::list_member_hook<Mode> convoy_hook;
  SetHook urgency_hook;
  SetHook group_hook;
};

// The frames of one message. It lives until the message has ended and no entry points at it.
struct EgressQueue::Convoy : intrusive::list_base_hook<Entry::Mode>, intrusive::set_base_hook<Entry::Mode> {
  struct Serial {
    using type = std::uint64_t;
    type operator()(const Convoy& convoy) const { return convoy.serial; }
  };

  std::uint64_t serial = 0;
  TaggedId id = 0;
  std::uint32_t latest_stream = 0;
  std::uint32_t entries = 0;  // Waiting or taken.
  std::uint32_t taken = 0;    // In all. The message has begun to leave if there is any.
  bool ended = false;
  bool is_transfer = false;
  std::optional<DropReason> dropped;
  TimePoint last_taken;
  intrusive::list<Entry, intrusive::member_hook<Entry, decltype(Entry::convoy_hook), &Entry::convoy_hook>> waiting;
};

inline bool EgressQueue::Entry::is_promised() const { return convoy != nullptr && convoy->taken > 0; }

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

  Entry* last_not_promised() {
    Entry* result = nullptr;
    for (ByUrgency* set : {&competing, &held}) {
      const auto place = std::find_if_not(set->rbegin(), set->rend(), std::mem_fn(&Entry::is_promised));
      if (place != set->rend() && (result == nullptr || Entry::Urgency()(*place) > Entry::Urgency()(*result)))
        result = &*place;
    }
    return result;
  }

  std::vector<Entry> pool;  // Reserved whole, but touched only as far as it has been needed.
  List unused;
  List by_age;
  ByUrgency competing;
  ByUrgency held;
  Set<&Entry::group_hook, Entry::PlaceInGroup> groups;

  std::vector<Convoy> convoy_pool;  // Like the pool of entries.
  intrusive::list<Convoy> unused_convoys;
  intrusive::list<Convoy> leaving;  // Those that have begun to.
  intrusive::multiset<Convoy, intrusive::key_of_value<Convoy::Serial>> convoys;
};

}  // namespace canroute
