// Sets of ids as value/mask patterns. Ranges, masks, J1939 fields and CANopen nodes all reduce to these.
#pragma once

#include <bit>
#include <optional>
#include <string_view>
#include <vector>

#include "can/frame.h"

namespace canroute {

// The ids that equal `value` in the bits of `mask`. The mask always includes kExtendedTag and the bits above the id.
struct IdPattern {
  TaggedId value = 0;
  std::uint32_t mask = ~0U;

  // The pattern is standard or extended as `id` is. Bits of `bits` beyond the width of the id are ignored.
  static constexpr IdPattern masked(TaggedId id, std::uint32_t bits) {
    const std::uint32_t mask = bits | ~max_id(is_extended(id));
    return {id & mask, mask};
  }
  [[nodiscard]] bool contains(TaggedId id) const { return (id & mask) == value; }
  [[nodiscard]] bool overlaps(const IdPattern& other) const { return ((value ^ other.value) & mask & other.mask) == 0; }
  [[nodiscard]] TaggedId last() const { return value | ~mask; }
  [[nodiscard]] std::uint64_t size() const { return std::uint64_t{1} << std::popcount(~mask); }
  bool operator==(const IdPattern&) const = default;
};

class IdSet {
 public:
  // An operation whose result needs more patterns than this throws BadInput.
  static constexpr std::size_t kMaxPatterns = 65536;

  IdSet() = default;
  explicit IdSet(IdPattern pattern) : patterns_{pattern} {}
  static IdSet all();
  static IdSet of_format(bool extended) { return IdSet(IdPattern::masked(extended ? kExtendedTag : 0, 0)); }
  // Both ends must be standard, or both extended.
  static IdSet range(TaggedId first, TaggedId last);
  // "0x123", "0x100-0x1FF" or "0x200/0x7F0". Throws BadInput.
  static IdSet parse(std::string_view text);

  void add(const IdSet& other);
  [[nodiscard]] IdSet intersection(const IdSet& other) const;
  [[nodiscard]] IdSet without(const IdSet& other) const;

  // O(patterns), no allocation.
  [[nodiscard]] bool contains(TaggedId id) const;
  [[nodiscard]] bool overlaps(const IdSet& other) const;
  [[nodiscard]] bool empty() const { return patterns_.empty(); }
  // An upper bound on the number of ids: an id in several patterns is counted for each.
  [[nodiscard]] std::uint64_t size() const;
  [[nodiscard]] std::optional<TaggedId> only_id() const;
  [[nodiscard]] const std::vector<IdPattern>& patterns() const { return patterns_; }
  bool operator==(const IdSet&) const = default;

 private:
  void push(IdPattern pattern);
  std::vector<IdPattern> patterns_;
};

// An id as people write it. It is extended if above 0x7FF or written with 8 digits. Throws BadInput.
TaggedId parse_id(std::string_view text);

}  // namespace canroute
