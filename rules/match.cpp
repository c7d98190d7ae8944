#include "rules/match.h"

#include <fmt/core.h>

#include "text/text.h"

namespace canroute {
namespace {

template <typename ChanceOf>
Chance chance_despite_exclusions(bool certain, const std::vector<Match>& excluded, ChanceOf chance_of) {
  for (const Match& other : excluded) {
    const Chance of_other = chance_of(other);
    if (of_other == Chance::kAlways) return Chance::kNever;
    certain = certain && of_other == Chance::kNever;
  }
  return certain ? Chance::kAlways : Chance::kMaybe;
}

}  // namespace

DataPattern DataPattern::parse(std::string_view text, std::size_t most_bytes) {
  DataPattern pattern;
  std::string_view rest = text;
  for (std::string_view word = take_word(rest); !word.empty(); word = take_word(rest)) {
    if (equals_ignoring_case(word.substr(0, 2), "0x")) word.remove_prefix(2);
    const bool well_formed = !word.empty() && word.size() % 2 == 0 && std::ranges::all_of(word, [](char digit) {
      return digit == '?' || hex_value(digit) >= 0;
    });
    if (!well_formed) {
      throw BadInput(fmt::format("{} is not bytes; write two hex digits each, like \"FF ?? 7C\"", in_quotes(text)));
    }
    for (; !word.empty(); word.remove_prefix(2)) {
      pattern.value.push_back(
          static_cast<std::uint8_t>(std::max(hex_value(word[0]), 0) * 16 + std::max(hex_value(word[1]), 0)));
      pattern.mask.push_back(static_cast<std::uint8_t>((word[0] == '?' ? 0 : 0xF0) | (word[1] == '?' ? 0 : 0x0F)));
    }
  }
  if (pattern.value.empty() || pattern.value.size() > most_bytes) {
    throw BadInput(fmt::format("write 1 to {} bytes, like \"FF ?? 7C\"", most_bytes));
  }
  return pattern;
}

bool DataPattern::matches(std::span<const std::uint8_t> payload) const {
  if (payload.size() < value.size()) return false;
  for (std::size_t i = 0; i < value.size(); ++i) {
    if ((payload[i] & mask[i]) != value[i]) return false;
  }
  return true;
}

bool DataPattern::covers(const DataPattern& other) const {
  if (other.value.size() < value.size()) return false;
  for (std::size_t i = 0; i < value.size(); ++i) {
    if ((other.mask[i] & mask[i]) != mask[i] || (other.value[i] & mask[i]) != value[i]) return false;
  }
  return true;
}

bool SignalTest::holds(std::span<const std::uint8_t> payload) const {
  if (!signal.present_in(payload)) return false;
  const std::uint64_t bits = signal.field.read(payload);
  if (!range)
    return std::ranges::count(exact_bits, bits) > 0 ||
           (!markers.empty() && std::ranges::count(markers, signal.marker_of(bits)) > 0);
  const Number value = signal.value(bits);
  return value >= range->first && value <= range->second && signal.marker_of(bits) == Marker::kNone;
}

bool Match::matches_kind(const Frame& frame, std::uint16_t source) const {
  return remote.value_or(frame.remote) == frame.remote && fd.value_or(frame.fd) == frame.fd &&
         brs.value_or(frame.brs()) == frame.brs() &&
         (sources.empty() || std::ranges::find(sources, source) != sources.end());
}

Chance Match::chance(const Frame& frame, std::uint16_t source, bool shorter_too) const {
  if (!ids.contains(frame.tagged_id()) || !matches_kind(frame, source) || (!shorter_too && !lengths[frame.len]))
    return Chance::kNever;
  return chance_despite_exclusions(data.empty() && signals.empty() && (!shorter_too || lengths.all()), excluded,
                                   [&](const Match& other) { return other.chance(frame, source, shorter_too); });
}

bool Match::matches_length(std::size_t size) const {
  if (size < kLongerThanAFrame || long_lengths.empty()) return lengths[std::min(size, kLongerThanAFrame)];
  return std::ranges::any_of(long_lengths,
                             [size](const auto& range) { return size >= range.first && size <= range.second; });
}

bool Match::matches_payload(std::span<const std::uint8_t> payload) const {
  return (data.empty() || std::ranges::any_of(data, [&](const DataPattern& one) { return one.matches(payload); })) &&
         std::ranges::all_of(signals, [&](const SignalTest& test) { return test.holds(payload); });
}

bool Match::matches_ignoring_id(const Frame& frame, std::uint16_t source) const {
  return lengths[frame.len] && matches_kind(frame, source) && matches_payload(frame.payload()) &&
         std::ranges::none_of(excluded, [&](const Match& other) { return other.matches(frame, source); });
}

bool Match::matches_message(const Frame& head, std::span<const std::uint8_t> payload, std::uint16_t source) const {
  return ids.contains(head.tagged_id()) && matches_length(payload.size()) && matches_kind(head, source) &&
         matches_payload(payload) && std::ranges::none_of(excluded, [&](const Match& other) {
           return other.matches_message(head, payload, source);
         });
}

Chance Match::chance_of_message(const Frame& head, std::size_t size, std::uint16_t source) const {
  if (!ids.contains(head.tagged_id()) || !matches_kind(head, source) || !matches_length(size)) return Chance::kNever;
  return chance_despite_exclusions(data.empty() && signals.empty(), excluded,
                                   [&](const Match& other) { return other.chance_of_message(head, size, source); });
}

bool Match::tests_only_id() const {
  return lengths.all() && long_lengths.empty() && !remote && !fd && !brs && sources.empty() && data.empty() &&
         signals.empty() && excluded.empty();
}

IdSet Match::possible_ids() const {
  IdSet result = ids;
  for (const Match& other : excluded) {
    if (other.tests_only_id()) result = result.without(other.ids);
  }
  return result;
}

bool Match::covers_ignoring_id(const Match& other) const {
  const auto no_stricter = [](std::optional<bool> mine, std::optional<bool> theirs) { return !mine || mine == theirs; };
  const auto each_covered = [](const auto& mine, const auto& theirs, auto covers) {
    return mine.empty() || (!theirs.empty() && std::ranges::all_of(theirs, [&](const auto& their) {
             return std::ranges::any_of(mine, [&](const auto& my) { return covers(my, their); });
           }));
  };
  return (other.lengths & ~lengths).none() && long_lengths.empty() && no_stricter(remote, other.remote) &&
         no_stricter(fd, other.fd) && no_stricter(brs, other.brs) && signals.empty() &&
         std::ranges::all_of(excluded, &Match::tests_only_id) &&
         each_covered(sources, other.sources, std::equal_to<>()) &&
         each_covered(data, other.data, [](const DataPattern& a, const DataPattern& b) { return a.covers(b); });
}

}  // namespace canroute
