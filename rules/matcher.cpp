#include "rules/matcher.h"

#include <cstring>
#include <map>

namespace canroute {
namespace {

std::uint64_t first_eight(std::span<const std::uint8_t> bytes) {
  std::uint64_t word = 0;
  std::memcpy(&word, bytes.data(), std::min(bytes.size(), sizeof word));
  return word;
}

}  // namespace

Matcher::Matcher(std::vector<Match> matches) : matches_(std::move(matches)) {
  index_standard_ids();
  index_groups();
}

void Matcher::index_standard_ids() {
  by_standard_id_.assign(kMaxStandardId + 1, kNoRule);
  for (std::uint32_t rule = 0; rule < matches_.size(); ++rule) {
    const std::uint32_t verdict = matches_[rule].tests_only_id() ? rule : kSearch;
    for (const IdPattern& pattern : matches_[rule].ids.patterns()) {
      if (is_extended(pattern.value)) continue;
      std::uint32_t open = 0;
      do {  // Visits every combination of the unmasked bits.
        std::uint32_t& entry = by_standard_id_[pattern.value | open];
        if (entry == kNoRule) entry = verdict;
        open = ((open | pattern.mask) + 1) & ~pattern.mask;
      } while (open != 0);
    }
  }
}

void Matcher::index_groups() {
  using Key = std::pair<std::uint32_t, std::uint64_t>;  // Id and data: as masks for a group, as values for a bucket.
  std::map<std::pair<bool, Key>, std::map<Key, std::vector<Candidate>>> sorted;
  for (std::uint32_t rule = 0; rule < matches_.size(); ++rule) {
    const Match& match = matches_[rule];
    const bool keyed_by_data = match.data.size() == 1;
    const std::uint64_t mask = keyed_by_data ? first_eight(match.data[0].mask) : 0;
    const std::uint64_t value = keyed_by_data ? first_eight(match.data[0].value) : 0;
    for (const IdPattern& id : match.ids.patterns()) {
      auto& candidates = sorted[{is_extended(id.value), {id.mask, mask}}][{id.value, value}];
      if (candidates.empty() || !candidates.back().certain) candidates.push_back({rule, match.tests_only_id()});
    }
  }
  for (const auto& [masks, lists] : sorted) {
    Group group{masks.second.first, masks.second.second, kNoRule, std::vector<Bucket>(std::bit_ceil(lists.size() * 2))};
    for (const auto& [key, candidates] : lists) {
      group.buckets[group.place_of(key.first, key.second)] = {key.second, key.first, candidates.front(),
                                                              static_cast<std::uint32_t>(others_.size()),
                                                              static_cast<std::uint32_t>(candidates.size() - 1)};
      others_.insert(others_.end(), candidates.begin() + 1, candidates.end());
      group.first_rule = std::min(group.first_rule, candidates.front().rule);
    }
    groups_[masks.first ? 1 : 0].push_back(std::move(group));
  }
  for (auto& groups : groups_) std::ranges::sort(groups, {}, &Group::first_rule);
}

// The bucket with this key, or the empty one where it would go.
std::size_t Matcher::Group::place_of(TaggedId id, std::uint64_t data) const {
  constexpr std::uint64_t kGoldenRatio = 0x9E3779B97F4A7C15;
  auto place = static_cast<std::size_t>((data * kGoldenRatio + id) * kGoldenRatio >>
                                        std::countl_zero(std::uint64_t{buckets.size() - 1}));
  while (buckets[place].head.rule != kNoRule && (buckets[place].id != id || buckets[place].data != data)) {
    place = (place + 1) & (buckets.size() - 1);
  }
  return place;
}

std::uint32_t Matcher::search(const Frame& frame, std::uint16_t source) const {
  const std::uint64_t data = first_eight(frame.data);
  std::uint32_t best = kNoRule;
  const auto settles = [&](const Candidate& candidate) {
    if (candidate.rule >= best) return true;
    if (!candidate.certain && !matches_[candidate.rule].matches_ignoring_id(frame, source)) return false;
    best = candidate.rule;
    return true;
  };
  for (const Group& group : groups_[frame.extended ? 1 : 0]) {
    if (group.first_rule >= best) break;
    const Bucket& bucket = group.buckets[group.place_of(frame.tagged_id() & group.id_mask, data & group.data_mask)];
    if (settles(bucket.head)) continue;
    for (const Candidate& candidate : std::span(others_).subspan(bucket.first_other, bucket.others)) {
      if (settles(candidate)) break;
    }
  }
  return best;
}

}  // namespace canroute
