// Reads a rule's "match".
#include <fmt/core.h>

#include <cmath>

#include "can/j1939.h"
#include "config/multi_frame.h"
#include "config/rule_context.h"
#include "config/signals/values.h"
#include "messages/canopen/renumbering.h"
#include "messages/j1939/long_groups.h"
#include "signals/markers.h"

namespace canroute {
namespace {

using namespace shapes;

const Shape& j1939_match_shape() {
  static const Shape shape = map({
      {"pgn", one_or_list(named("range")), "Parameter group numbers."},
      {"priority", one_or_list(named("range")), "From 0 to 7."},
      {"source", one_or_list(named("range")), "Source addresses."},
      {"destination", one_or_list(named("range")), "Destination addresses. A broadcast PGN counts as sent to 255."},
  });
  return shape;
}

const Shape& bounds_shape() {
  static const Shape shape = map({
      {"min", named("number"), "At least this."},
      {"max", named("number"), "At most this."},
      {"above", named("number"), "More than this."},
      {"below", named("number"), "Less than this."},
  });
  return shape;
}

// The extended ids whose field at `shift` is in one of the listed ranges.
IdSet ids_with_field(const Value& ranges, unsigned shift, std::uint32_t largest) {
  IdSet result;
  for (const Value& item : ranges.some()) {
    const auto [first, last] = item.range(0, largest);
    const IdSet values = IdSet::range(first, last);
    for (const IdPattern& part : values.patterns()) {
      result.add(IdSet(IdPattern::masked(kExtendedTag | part.value << shift, (part.mask & largest) << shift)));
    }
  }
  return result;
}

IdSet read_pgns(const Value& ranges, const RoutePlan& route) {
  IdSet result;
  for (const Value& item : ranges.some()) {
    const auto [first, last] = item.range(0, j1939::kMaxPgn);
    if (j1939::pgn(first << 8) != first) {
      item.fail(fmt::format(
          "the low byte of this PGN is a destination address; write 0x{:X}, and match the address with 'destination'",
          j1939::pgn(first << 8)));
    }
    warn_if_groups_span_frames(item, first, last, route);
    const IdSet fields = IdSet::range(first, j1939::has_destination(last) ? last | 0xFF : last);
    for (const IdPattern& part : fields.patterns()) {
      result.add(IdSet(IdPattern::masked(kExtendedTag | part.value << 8, (part.mask & j1939::kMaxPgn) << 8)));
    }
  }
  return result;
}

IdSet read_j1939_ids(const Value& value, const RoutePlan& route) {
  const Fields fields(value, j1939_match_shape(), "'j1939'");
  IdSet ids = IdSet::of_format(true);
  fields.read("pgn", [&](const Value& list) { ids = ids.intersection(read_pgns(list, route)); });
  fields.read("priority", [&](const Value& list) { ids = ids.intersection(ids_with_field(list, 26, 7)); });
  fields.read("source", [&](const Value& list) { ids = ids.intersection(ids_with_field(list, 0, 0xFF)); });
  fields.read("destination", [&](const Value& list) {
    IdSet addressed = ids_with_field(list, 8, 0xFF).without(IdSet(j1939::kBroadcastIds));
    if (addressed.contains(kExtendedTag | j1939::kGlobalAddress << 8)) addressed.add(IdSet(j1939::kBroadcastIds));
    ids = ids.intersection(addressed);
  });
  return ids;
}

// An NMT command has id 0 and names its node in the data. The match therefore includes id 0, and excludes the frames
// with id 0 that do not name one of these nodes.
void match_canopen_nodes(const Value& ranges, Match& match) {
  IdSet ids({0});
  Match other_nodes{.ids = ids};
  Match these_nodes;
  for (const Value& item : ranges.some()) {
    const auto [first, last] = item.range(1, 127);
    for (const std::uint32_t function : canopen::kFunctions) ids.add(IdSet::range(function + first, function + last));
    for (std::uint32_t node = first; node <= last; ++node)
      these_nodes.data.push_back({{0, static_cast<std::uint8_t>(node)}, {0, 0xFF}});
  }
  other_nodes.excluded.push_back(std::move(these_nodes));
  match.excluded.push_back(std::move(other_nodes));
  match.ids = match.ids.intersection(ids);
}

void add_signal_value(const Value& item, SignalTest& test) {
  const Encoded encoded = read_signal_value(item, test.signal);
  const Marker marker = test.signal.bits_named(item.text()) ? Marker::kNone : marker_named(item.text());
  if (marker != Marker::kNone) test.markers.push_back(marker);
  if (marker != Marker::kNone && test.signal.marker_of(encoded.bits) != Marker::kNone) return;
  const auto number = to_real(item.text());
  const bool between_steps =
      number && !item.node().quoted && test.signal.type != Signal::Type::kFloat &&
      std::abs(test.signal.physical(encoded.bits) - *number) > std::abs(test.signal.factor) * 1e-3;
  if (encoded.saturated || between_steps)
    item.fail(fmt::format("{} can never be {}, given its range and resolution", test.signal.name, item.text()));
  test.exact_bits.push_back(encoded.bits);
}

SignalTest read_signal_test(const Value& value, Signal signal) {
  SignalTest test{std::move(signal)};
  if (!value.is_map()) {
    for (const Value& item : value.some()) add_signal_value(item, test);
    return test;
  }
  const Fields fields(value, bounds_shape(), "a signal's bounds");
  auto& [least, most] = test.range.emplace(-HUGE_VAL, HUGE_VAL);
  // A fractional bound gets a tolerance. It is far below one raw step, but large enough that 3 * 0.1 is neither above
  // nor below 0.3.
  const auto bound = [&](std::string_view key, double outwards, bool is_included) -> Number {
    const Number given = read_number(fields[key]);
    if (given.is_exact() && test.signal.value(1).is_exact())
      return is_included ? given : given - Number::exact_if_whole(outwards);
    const double slack = test.signal.type == Signal::Type::kFloat ? 0 : outwards * std::abs(test.signal.factor) * 1e-6;
    return is_included ? given.real() + slack : std::nextafter(given.real() - slack, -outwards * HUGE_VAL);
  };
  if (fields.has("min")) least = bound("min", -1, true);
  if (fields.has("max")) most = bound("max", 1, true);
  if (fields.has("above")) least = std::max(least, bound("above", -1, false));
  if (fields.has("below")) most = std::min(most, bound("below", 1, false));
  if (least > most) value.fail("no value is within these bounds");
  return test;
}

// A multi-frame message announces its size, so a rule can match the length of a message that is too long to reassemble.
void read_lengths(const Value& lengths, const RuleContext& context, Match& match) {
  match.lengths.reset();
  for (const Value& item : lengths.some()) {
    const auto [first, last] = item.range(0, context.message_room() > 0 ? j1939::kMaxExtendedSize : kMaxFdLength);
    for (std::size_t length = first; length <= std::min<std::size_t>(last, kMaxFdLength); ++length)
      match.lengths.set(length);
    if (last <= kMaxFdLength) continue;
    match.lengths.set(kLongerThanAFrame);
    match.long_lengths.emplace_back(first, last);
  }
}

void read_sources(const Value& names, RuleContext& context, Match& match) {
  const auto& from = context.route.route.from;
  for (const Value& name : names.some()) {
    const auto found = std::ranges::find(from, context.route.port_name(name));
    if (found == from.end()) name.fail("this route takes no frames from " + in_quotes(name.text()));
    match.sources.push_back(static_cast<std::uint16_t>(found - from.begin()));
  }
  context.sources = match.sources;
}

void read_id_conditions(const Fields& fields, RuleContext& context, Match& match) {
  const auto narrow = [&](const IdSet& ids) { match.ids = match.ids.intersection(ids); };
  fields.read("id", [&](const Value& ids) {
    narrow(ids.ids());
    // A 29-bit id need not be J1939, so warn only if it has a well-known multi-frame broadcast PGN.
    const auto id = match.ids.only_id();
    if (id && is_extended(*id) && j1939::is_long_group(j1939::pgn(*id)) && !j1939::has_destination(j1939::pgn(*id)))
      warn_if_group_spans_frames(ids, j1939::pgn(*id), context.route.route);
  });
  fields.read("format", [&](const Value& format) {
    narrow(IdSet::of_format(format.choice({"standard", "extended"}) == 1));
  });
  fields.read("j1939", [&](const Value& j1939) { narrow(read_j1939_ids(j1939, context.route.route)); });
  fields.read("canopen_node", [&](const Value& nodes) { match_canopen_nodes(nodes, match); });
  fields.read("message", [&](const Value& names) {
    IdSet ids;
    for (const Value& name : names.some()) {
      const Message& message = context.message(name, false);
      warn_if_message_spans_frames(name, message, context.route.route);
      ids.add(IdSet(message.ids()));
      context.listed_messages.push_back(&message);
    }
    narrow(ids);
    if (names.each().size() == 1) context.incoming.message = &context.message(names.each().front(), false);
  });
}

void read_signal_conditions(const Value& signals, RuleContext& context, Match& match) {
  for (const auto& [name, condition] : signals.entries()) {
    context.incoming.ids = context.frame.ids = match.ids;
    const bool qualified = name.text().find('.') != std::string::npos;
    const Message* implied =
        context.incoming.message == nullptr || qualified ? context.message_implied_by(name) : nullptr;
    if (implied != nullptr) {
      warn_if_message_spans_frames(name, *implied, context.route.route);
      context.incoming.ids = match.ids = match.ids.intersection(IdSet(implied->ids()));
      context.incoming.message = implied;
    }
    match.signals.push_back(read_signal_test(condition, context.signal(name, true)));
  }
}

}  // namespace

const Shape& match_shape() {
  static const Shape shape = map({
      {"id", one_or_list(named("ids")), "Any of these ids."},
      {"format", words({"standard", "extended"}), "An 11-bit or a 29-bit id."},
      {"remote", named("flag"), "`true` matches remote frames, and `false` data frames."},
      {"fd", named("flag"), "`true` matches FD frames, and `false` classic frames."},
      {"brs", named("flag"), "`true` matches frames with the bit rate switch, and `false` frames without it."},
      {"length", one_or_list(named("range")), "Any of these lengths, in bytes."},
      {"data", one_or_list(named("bytes")), "The payload starts with one of these patterns."},
      {"from", one_or_list(named("name")), "The frame came from one of these ports of the route."},
      {"message", one_or_list(named("text")),
       "One of these DBC messages. A message in a J1939 database is matched by its PGN."},
      {"signals", dictionary(either(one_or_list(named("value")), bounds_shape())),
       "Each named signal is present, and has one of these values or is within these bounds. The values "
       "`not_available` and `error` match those markers. A marker is never within bounds."},
      {"j1939", j1939_match_shape(), "Fields of a J1939 id."},
      {"canopen_node", one_or_list(named("range")),
       "The EMCY, PDO, SDO and heartbeat ids of these nodes, and NMT commands for them."},
      {"not", one_or_list(named("match")), "The frame meets none of these conditions."},
  });
  return shape;
}

void read_payload_conditions(const Fields& fields, const RuleContext& context, Match& match) {
  fields.read("length", [&](const Value& lengths) { read_lengths(lengths, context, match); });
  fields.read("data", [&](const Value& patterns) {
    for (const Value& pattern : patterns.some()) {
      if (patterns.is_list() && !pattern.node().quoted)
        pattern.fail("a list here means any one of several patterns; write one pattern as \"FF 00 7C\"");
      match.data.push_back(
          pattern.parse([&](std::string_view text) { return DataPattern::parse(text, context.longest_payload()); }));
    }
  });
}

Match read_match(const Value& value, RuleContext& context) {
  const Fields fields(value, match_shape(), "'match'");
  Match match;
  fields.read("from", [&](const Value& names) { read_sources(names, context, match); });
  read_id_conditions(fields, context, match);
  fields.read("remote", [&](const Value& flag) { match.remote = flag.flag(); });
  fields.read("fd", [&](const Value& flag) { match.fd = flag.flag(); });
  fields.read("brs", [&](const Value& flag) { match.brs = flag.flag(); });
  read_payload_conditions(fields, context, match);
  fields.read("signals", [&](const Value& signals) { read_signal_conditions(signals, context, match); });
  fields.read("not", [&](const Value& others) {
    for (const Value& other : others.some()) {
      RuleContext inner = context;
      match.excluded.push_back(read_match(other, inner));
    }
  });
  return match;
}

}  // namespace canroute
