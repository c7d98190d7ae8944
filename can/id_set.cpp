#include "can/id_set.h"

#include <fmt/core.h>

#include "text/text.h"

namespace canroute {

TaggedId parse_id(std::string_view text) {
  text = trim(text);
  const bool prefixed = equals_ignoring_case(text.substr(0, 2), "0x");
  const std::string_view digits = text.substr(prefixed ? 2 : 0);
  if (!all_hex(digits)) throw BadInput(fmt::format("{} is not an id; write it in hex, like 0x123", in_quotes(text)));
  const auto id = to_integer<std::uint32_t>(digits, 16);
  const auto decimal = to_integer<std::uint32_t>(digits);
  if (!prefixed && decimal && decimal != id) {
    throw BadInput(
        fmt::format("{0} could be hex or decimal; write 0x{0} for hex, or 0x{1:X} for decimal {1}", text, *decimal));
  }
  if (id && *id >> 29U == 4) {
    throw BadInput(fmt::format("{} has a DBC file's mark for an extended id; write 0x{:08X}", in_quotes(text),
                               *id & kMaxExtendedId));
  }
  if (!id || *id > kMaxExtendedId) {
    throw BadInput(fmt::format("{} does not fit 29 bits; the largest id is 0x1FFFFFFF", in_quotes(text)));
  }
  return *id | (*id > kMaxStandardId || digits.size() >= 8 ? kExtendedTag : 0);
}

IdSet IdSet::all() {
  IdSet set = of_format(false);
  set.add(of_format(true));
  return set;
}

IdSet IdSet::range(TaggedId first, TaggedId last) {
  IdSet set;
  for (std::uint64_t next = first; next <= last;) {
    std::uint64_t size = std::bit_floor(last - next + 1);
    while (next % size != 0) size /= 2;
    set.push({static_cast<TaggedId>(next), ~static_cast<std::uint32_t>(size - 1)});
    next += size;
  }
  return set;
}

IdSet IdSet::parse(std::string_view text) {
  const std::size_t separator = text.find_first_of("-/", 1);
  const TaggedId first = parse_id(text.substr(0, separator));
  if (separator == std::string_view::npos) return IdSet({first});
  const TaggedId second = parse_id(text.substr(separator + 1));
  const bool is_mask = text[separator] == '/';
  if (!is_extended(first) && is_extended(second)) {
    throw BadInput(
        fmt::format("{} mixes a standard id with a 29-bit {}; write 0x{:08X} for extended ids, or stay "
                    "within 0x7FF for standard ones",
                    in_quotes(text), is_mask ? "mask" : "one", first));
  }
  if (is_mask) return IdSet(IdPattern::masked(first, second));
  const TaggedId last = second | (first & kExtendedTag);
  if (last < first)
    throw BadInput(fmt::format("the range {} runs backwards; write the lower id first", in_quotes(text)));
  return range(first, last);
}

void IdSet::push(IdPattern pattern) {
  if (patterns_.size() == kMaxPatterns) {
    throw BadInput(fmt::format("this set of ids needs more than {} id/mask pairs; split the rule", kMaxPatterns));
  }
  patterns_.push_back(pattern);
}

void IdSet::add(const IdSet& other) {
  for (const IdPattern& pattern : other.patterns_) push(pattern);
}

IdSet IdSet::intersection(const IdSet& other) const {
  IdSet result;
  for (const IdPattern& a : patterns_) {
    for (const IdPattern& b : other.patterns_) {
      if (a.overlaps(b)) result.push({a.value | b.value, a.mask | b.mask});
    }
  }
  return result;
}

IdSet IdSet::without(const IdSet& other) const {
  IdSet result = *this;
  for (const IdPattern& hole : other.patterns_) {
    if (std::ranges::none_of(result.patterns_, [&](const IdPattern& kept) { return kept.overlaps(hole); })) continue;
    IdSet rest;
    for (IdPattern pattern : result.patterns_) {
      if (!pattern.overlaps(hole)) {
        rest.push(pattern);
        continue;
      }
      // Split the pattern at each bit that `hole` fixes and the pattern does not, and keep the half that differs from
      // `hole`.
      for (std::uint32_t open = hole.mask & ~pattern.mask; open != 0; open = hole.mask & ~pattern.mask) {
        const std::uint32_t bit = std::bit_floor(open);
        pattern.mask |= bit;
        rest.push({pattern.value | (~hole.value & bit), pattern.mask});
        pattern.value |= hole.value & bit;
      }
    }
    result = std::move(rest);
  }
  return result;
}

bool IdSet::contains(TaggedId id) const {
  return std::ranges::any_of(patterns_, [id](const IdPattern& pattern) { return pattern.contains(id); });
}

bool IdSet::overlaps(const IdSet& other) const {
  return std::ranges::any_of(patterns_, [&](const IdPattern& a) {
    return std::ranges::any_of(other.patterns_, [&](const IdPattern& b) { return a.overlaps(b); });
  });
}

std::uint64_t IdSet::size() const {
  std::uint64_t count = 0;
  for (const IdPattern& pattern : patterns_) count += pattern.size();
  return count;
}

std::optional<TaggedId> IdSet::only_id() const {
  if (size() != 1) return std::nullopt;
  return patterns_.front().value;
}

}  // namespace canroute
