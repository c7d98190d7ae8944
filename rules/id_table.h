// A hash table of state for each id and source port, in a fixed amount of memory. When it is full, the least recently
// used entry is evicted. Look-up is O(1) on average and does not allocate.
#pragma once

#include <bit>
#include <cstdint>
#include <utility>
#include <vector>

#include "rules/action.h"

namespace canroute {

template <typename State>
class IdTable {
 public:
  struct Found {
    State* state;  // Null if the table is full and the oldest entry may not be evicted.
    bool is_new;   // If so, `state` may still hold the values of an evicted entry.
  };

  explicit IdTable(std::size_t capacity)
      : states_(capacity), links_(capacity + 1), buckets_(std::bit_ceil(capacity), kNone) {
    ring().older = ring().newer = static_cast<std::uint32_t>(capacity);
  }

  template <typename MayEvict>
  Found find(const Passage& passage, MayEvict may_evict) {
    const std::uint64_t key = std::uint64_t{passage.origin.source} << 32U | passage.frame.tagged_id();
    std::uint32_t index = bucket(key);
    while (index != kNone && links_[index].key != key) index = links_[index].chained;
    const bool is_new = index == kNone;
    if (!is_new) {
      unlink(index);
    } else {
      if (used_ < states_.size()) {
        index = used_++;
      } else {
        passage.host.count(Incident::kStateFull);
        index = ring().newer;
        if (!may_evict(states_[index])) return {nullptr, true};
        forget(index);
      }
      links_[index].key = key;
      links_[index].chained = std::exchange(bucket(key), index);
    }
    links_[index].newer = static_cast<std::uint32_t>(states_.size());
    links_[index].older = ring().older;
    links_[ring().older].newer = index;
    ring().older = index;
    return {&states_[index], is_new};
  }

  // The state for the frame, which starts as State{}.
  State& operator[](const Passage& passage) {
    const Found found = find(passage, [](const State&) { return true; });
    if (found.is_new) *found.state = State{};
    return *found.state;
  }

  std::vector<State>& states() { return states_; }

 private:
  static constexpr std::uint32_t kNone = UINT32_MAX;
  struct Links {
    std::uint64_t key = 0;
    std::uint32_t chained = kNone;
    std::uint32_t older = 0;
    std::uint32_t newer = 0;
  };

  // The sentinel of the circular LRU list. Its `older` is the newest entry, and its `newer` is the oldest.
  Links& ring() { return links_.back(); }
  std::uint32_t& bucket(std::uint64_t key) {
    return buckets_[static_cast<std::size_t>(key * 0x9E3779B97F4A7C15 >> 32U) & (buckets_.size() - 1)];
  }
  void unlink(std::uint32_t index) {
    links_[links_[index].older].newer = links_[index].newer;
    links_[links_[index].newer].older = links_[index].older;
  }
  void forget(std::uint32_t index) {
    unlink(index);
    std::uint32_t* place = &bucket(links_[index].key);
    while (*place != index) place = &links_[*place].chained;
    *place = links_[index].chained;
  }

  std::vector<State> states_;
  std::vector<Links> links_;
  std::vector<std::uint32_t> buckets_;
  std::uint32_t used_ = 0;
};

}  // namespace canroute
