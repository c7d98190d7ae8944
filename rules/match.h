// The conditions of one rule. Testing a frame does not allocate.
#pragma once

#include <bitset>
#include <optional>
#include <string_view>
#include <vector>

#include "can/id_set.h"
#include "signals/signal.h"

namespace canroute {

// A pattern for the first bytes of a payload, in which nibbles can be wildcards.
struct DataPattern {
  std::vector<std::uint8_t> value;
  std::vector<std::uint8_t> mask;

  // Parses text such as "FF ?? 7C". Throws BadInput.
  static DataPattern parse(std::string_view text, std::size_t most_bytes = kMaxFdLength);
  [[nodiscard]] bool matches(std::span<const std::uint8_t> payload) const;
  // Whether every payload that `other` matches is matched by this one.
  [[nodiscard]] bool covers(const DataPattern& other) const;
};

// A condition on one signal. It holds if the signal is present and has one of the exact values or markers, or lies in
// the range.
struct SignalTest {
  Signal signal;
  std::vector<std::uint64_t> exact_bits;
  std::vector<Marker> markers;
  std::optional<std::pair<Number, Number>> range;  // Physical values, inclusive. A marker is never in the range.

  [[nodiscard]] bool holds(std::span<const std::uint8_t> payload) const;
};

// One bit for each payload length. The last bit stands for every length above 64, which only multi-frame messages have.
inline constexpr std::size_t kLongerThanAFrame = kMaxFdLength + 1;
using Lengths = std::bitset<kLongerThanAFrame + 1>;

enum class Chance : std::uint8_t { kNever, kMaybe, kAlways };

struct Match {
  IdSet ids = IdSet::all();
  Lengths lengths = Lengths().set();
  std::vector<std::pair<std::size_t, std::size_t>> long_lengths;  // Narrows down the last bit; empty for all.
  std::optional<bool> remote;
  std::optional<bool> fd;
  std::optional<bool> brs;
  std::vector<std::uint16_t> sources;  // Any of these; empty for all.
  std::vector<DataPattern> data;       // Any of these; empty for all.
  std::vector<SignalTest> signals;     // All of these.
  std::vector<Match> excluded;         // None of these.

  [[nodiscard]] bool matches(const Frame& frame, std::uint16_t source) const {
    return ids.contains(frame.tagged_id()) && matches_ignoring_id(frame, source);
  }
  [[nodiscard]] bool matches_ignoring_id(const Frame& frame, std::uint16_t source) const;
  // For a multi-frame message. `head` gives its id.
  [[nodiscard]] bool matches_message(const Frame& head, std::span<const std::uint8_t> payload,
                                     std::uint16_t source) const;
  // Whether a multi-frame message can match, when only its id and size are known.
  [[nodiscard]] Chance chance_of_message(const Frame& head, std::size_t size, std::uint16_t source) const;
  // Whether frames like `frame` can match when their data is unknown. With `shorter_too`, their length is unknown too.
  [[nodiscard]] Chance chance(const Frame& frame, std::uint16_t source, bool shorter_too) const;
  // Whether the id is the only condition.
  [[nodiscard]] bool tests_only_id() const;
  // `ids` without the ids that are excluded unconditionally.
  [[nodiscard]] IdSet possible_ids() const;
  // True only if, ignoring ids, this matches every frame that `other` matches. May be false even if that holds.
  [[nodiscard]] bool covers_ignoring_id(const Match& other) const;

 private:
  [[nodiscard]] bool matches_length(std::size_t size) const;
  [[nodiscard]] bool matches_payload(std::span<const std::uint8_t> payload) const;
  [[nodiscard]] bool matches_kind(const Frame& frame, std::uint16_t source) const;
};

}  // namespace canroute
