// Finds the first rule that matches a frame, without scanning the rules.
//
// If the first rule for a standard id tests nothing but the id, the look-up is one table read. Otherwise the rules are
// grouped by their id mask and data mask, and each group costs one hash look-up, however many rules it has. Immutable
// once built; find() does not allocate.
#pragma once

#include <cstdint>
#include <vector>

#include "rules/match.h"

namespace canroute {

class Matcher {
 public:
  static constexpr std::uint32_t kNoRule = UINT32_MAX;

  explicit Matcher(std::vector<Match> matches = {});

  [[nodiscard]] std::uint32_t find(const Frame& frame, std::uint16_t source) const {
    const std::uint32_t decided = frame.extended ? kSearch : by_standard_id_[frame.id & kMaxStandardId];
    return decided == kSearch ? search(frame, source) : decided;
  }
  [[nodiscard]] const std::vector<Match>& matches() const { return matches_; }

 private:
  static constexpr std::uint32_t kSearch = kNoRule - 1;

  struct Candidate {
    std::uint32_t rule;
    bool certain;  // The rule tests only the id, so a hit needs no further check.
  };
  struct Bucket {
    std::uint64_t data = 0;
    TaggedId id = 0;
    Candidate head{kNoRule, false};  // Kept here so that the usual look-up touches one cache line.
    std::uint32_t first_other = 0;
    std::uint32_t others = 0;
  };
  struct Group {
    std::uint32_t id_mask;
    std::uint64_t data_mask;
    std::uint32_t first_rule;
    std::vector<Bucket> buckets;  // Open addressing; the size is a power of two.

    [[nodiscard]] std::size_t place_of(TaggedId id, std::uint64_t data) const;
  };

  void index_standard_ids();
  void index_groups();
  [[nodiscard]] std::uint32_t search(const Frame& frame, std::uint16_t source) const;

  std::vector<Match> matches_;
  std::vector<std::uint32_t> by_standard_id_;
  std::array<std::vector<Group>, 2> groups_;  // Standard, extended; each in the order of its first rule.
  std::vector<Candidate> others_;
};

}  // namespace canroute
