#include "config/multi_frame.h"

#include <fmt/core.h>

#include "messages/j1939/long_groups.h"
#include "messages/nmea2000/fast_packet.h"

namespace canroute {
namespace {

using namespace shapes;

constexpr std::size_t kMaxSessionsLimit = 4096;

void read_fast_packet_pgns(const Value& ranges, MultiFrame& settings) {
  std::vector<std::uint32_t>& pgns = settings.fast_packet_pgns;
  if (pgns.empty()) ranges.fail("fast packets belong to NMEA 2000; write 'multi_frame: nmea2000'");
  std::vector<bool> is_fast(j1939::kMaxPgn + 1);
  for (const std::uint32_t pgn : std::exchange(pgns, {})) is_fast[pgn] = true;
  for (const Value& item : ranges.some()) {
    const auto [first, last] = item.range(0, j1939::kMaxPgn);
    if (j1939::pgn(first << 8U) != first)
      item.fail(fmt::format("the low byte of this PGN is a destination address; write {}", j1939::pgn(first << 8U)));
    std::fill(is_fast.begin() + first, is_fast.begin() + last + 1, true);
  }
  for (std::uint32_t pgn = 0; pgn <= j1939::kMaxPgn; ++pgn) {
    if (is_fast[pgn] && j1939::pgn(pgn << 8U) == pgn) pgns.push_back(pgn);
  }
  if (std::ranges::any_of(pgns, j1939::is_transport_pgn))
    ranges.fail("this includes the PGNs of the transport protocol, which are not fast packets; leave them out");
}

MultiFrame read_kind(const Value& kind) {
  MultiFrame settings;
  if (kind.choice({"j1939", "nmea2000"}) == 1) settings.fast_packet_pgns = nmea2000::known_fast_packet_pgns();
  return settings;
}

void read_multi_frame(const Fields& fields, RoutePlan& route) {
  MultiFrame& settings = route.multi_frame.emplace(read_kind(fields["multi_frame"]));
  fields.read("fast_packet_pgns", [&](const Value& ranges) { read_fast_packet_pgns(ranges, settings); });
  fields.read_integer("max_sessions", settings.max_sessions, 1, kMaxSessionsLimit);
  fields.read_integer("max_message_size", settings.max_message_size, kMaxFastPacketSize, kLargestMessageBuffer);
  if (const std::size_t fitting = kMaxMessageMemory / settings.max_message_size; settings.max_sessions > fitting) {
    settings.max_sessions = fitting;
    if (fields.has("max_sessions"))
      fields["max_sessions"].fail(
          fmt::format("at most {} messages of 'max_message_size' fit into 64MiB; lower one of the two keys", fitting));
  }
}

// The first port of the first entry is the reference. The addresses on every other port are mapped to the addresses on
// that port.
void read_j1939_addresses(const Value& list, RoutePlan& route) {
  std::map<std::string, std::map<std::uint8_t, std::uint8_t>> pairs;
  std::string reference;
  for (const Value& node : list.some()) {
    if (!node.is_map() || node.entries().size() < 2)
      node.fail("give one node's address on each of two ports or more, like {main: 1, second: 0}");
    std::map<std::string, std::uint8_t> addresses;
    for (const auto& [port, address] : node.entries()) {
      if (std::ranges::count(route.from, port.text()) + std::ranges::count(route.to, port.text()) == 0)
        port.fail("this route has no port " + in_quotes(port.text()) + suggestion(port.text(), route.from));
      addresses[port.text()] = address.whole<std::uint8_t>(0, j1939::kNullAddress - 1);
      if (pairs[port.text()].contains(addresses[port.text()]))
        address.fail(fmt::format("an earlier entry already gives this address on {} to a node", port.text()));
      if (reference.empty()) reference = port.text();
    }
    if (!addresses.contains(reference))
      node.fail(
          fmt::format("give this node's address on {} too, since the first entry starts with that port", reference));
    for (const auto& [port, address] : addresses) pairs[port][address] = addresses[reference];
  }
  for (const auto& [port, of_port] : pairs) {
    if (port != reference) route.j1939_addresses.emplace(port, j1939::AddressMap(of_port));
  }
}

}  // namespace

std::vector<Key> multi_frame_keys() {
  return {
      {"multi_frame", words({"j1939", "nmea2000"}),
       "Rules and queues treat a multi-frame message of this protocol as one unit. Default: each frame is handled "
       "separately."},
      {"fast_packet_pgns", one_or_list(named("range")),
       "For `nmea2000`: PGNs that are fast packets, in addition to the built-in list."},
      {"max_sessions", named("integer"),
       "For `multi_frame`: how many messages can be received at the same time, and how many can be sent. Default 256."},
      {"max_message_size", named("integer"),
       "For `multi_frame`: the largest message, in bytes, that is reassembled for a rule that needs its payload. "
       "Default 1785."},
      {"j1939_addresses", list(dictionary(named("integer"))),
       "J1939 nodes that have different addresses on different ports, each like `{main: 1, second: 0}`. The two "
       "addresses are swapped in both directions."},
  };
}

void read_multi_frame_keys(const Fields& fields, RoutePlan& route) {
  fields.read("multi_frame", [&](const Value&) { read_multi_frame(fields, route); });
  for (const std::string_view key : {"fast_packet_pgns", "max_sessions", "max_message_size"}) {
    fields.read(key, [&](const Value& value) {
      if (!fields.has("multi_frame")) value.fail(fmt::format("'{}' needs 'multi_frame' on its route", key));
    });
  }
  fields.read("j1939_addresses", [&](const Value& list) { read_j1939_addresses(list, route); });
}

MultiFrame read_multi_frame_for_sending(const Value& kind) {
  constexpr std::size_t kSessions = 16;
  MultiFrame settings = read_kind(kind);
  settings.max_sessions = kSessions;
  return settings;
}

void warn_if_sent_as_fd(const Value& where, const Message& message, const RoutePlan& route) {
  if (route.multi_frame || !message.j1939 || !message.spans_frames()) return;
  where.warn(fmt::format("{} has {} bytes, so it is sent as an FD frame; for classic frames, add 'multi_frame: {}'",
                         message.name, message.full_length, is_fast_packet(message) ? "nmea2000" : "j1939"));
}

void warn_if_group_spans_frames(const Value& where, std::uint32_t pgn, const RoutePlan& route) {
  if (route.multi_frame && j1939::is_transport_pgn(pgn)) {
    where.warn(
        "with 'multi_frame', rules do not see the transport protocol's own PGNs, but the PGN of the message that it "
        "carries; match that one instead");
  } else if (!route.multi_frame && j1939::is_long_group(pgn)) {
    where.warn(
        fmt::format("PGN 0x{:X} is sent with the transport protocol when it has more than 8 bytes, and this rule then "
                    "does not match it; add 'multi_frame: j1939' to the route",
                    pgn));
  } else if (nmea2000::is_known_fast_packet(pgn) &&
             (route.multi_frame ? route.multi_frame->fast_packet_pgns.empty() : true)) {
    where.warn(
        fmt::format("in NMEA 2000, PGN {} is a fast packet of several frames, but this rule handles each frame "
                    "separately; put 'multi_frame: nmea2000' on the route",
                    pgn));
  }
}

void warn_if_groups_span_frames(const Value& where, std::uint32_t first, std::uint32_t last, const RoutePlan& route) {
  constexpr std::uint32_t kMaxNamed = 16;  // A wider range probably includes such a PGN only by chance.
  if (first == last) return warn_if_group_spans_frames(where, first, route);
  for (std::uint32_t pgn = first; !route.multi_frame && last - first < kMaxNamed && pgn <= last; ++pgn) {
    if (j1939::is_long_group(pgn) || nmea2000::is_known_fast_packet(pgn))
      return warn_if_group_spans_frames(where, pgn, route);
  }
}

void warn_if_message_spans_frames(const Value& where, const Message& message, const RoutePlan& route) {
  if (!message.j1939 || message.declared_fd) return;
  if (route.multi_frame || message.full_length <= kMaxClassicLength)
    return warn_if_group_spans_frames(where, j1939::pgn(message.id), route);
  where.warn(
      fmt::format("{} has {} bytes, which take several classic frames; add 'multi_frame: j1939' or "
                  "'multi_frame: nmea2000' to the route",
                  message.name, message.full_length));
}

}  // namespace canroute
