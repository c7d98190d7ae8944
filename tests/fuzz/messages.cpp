// J1939 and NMEA 2000 frames from both sides of a route with "multi_frame", in virtual time.
#include "tests/fuzz/gateway.h"

namespace canroute {
namespace {

Plan fuzzed_plan(std::uint8_t choice) {
  constexpr std::array<const char*, 5> kRules = {
      "{latest: true}", "{do: {xor: '01'}}", "{do: {set_j1939: {pgn: 0xFEF1}}}, ",
      "{match: {data: '?1'}, do: {set_length: 300}}, {}", "{do: {cyclic: {every: 300ms, timeout: 1s, max_ids: 2}}}"};
  const std::string yaml = std::string(
                               "ports: {a: {type: socketcan, interface: a}, b: {type: socketcan, interface: b, "
                               "bitrate: 20k, queue: {size: 6, max_age: 50ms}}}\n"
                               "routes: [{between: [a, b], multi_frame: nmea2000, max_sessions: 4, max_message_size: "
                               "1800, j1939_addresses: [{a: 7, b: 8}], rules: [") +
                           kRules[choice % kRules.size()] + "]}]";
  return plan_from(yaml);
}

}  // namespace

void fuzz(std::string_view input) {
  if (input.empty()) return;
  constexpr std::size_t kRecordSize = 11;
  constexpr std::array<std::uint32_t, 8> kGroups = {0xEC00, 0xEB00, 0xC800, 0xC700, 127489, 126720, 0xE800, 0xFECA};
  constexpr std::array<std::uint32_t, 4> kAddresses = {1, 2, 7, 0xFF};
  NoJournal journal;
  OfflineGateway offline(fuzzed_plan(static_cast<std::uint8_t>(input[0])), {}, journal,
                         [](std::string_view, const Frame& frame, TimePoint) { require_sound(frame); });
  std::uint64_t frames = 0;
  for (Bytes rest = bytes_of(input.substr(1)); rest.size() >= kRecordSize; rest = rest.subspan(kRecordSize), ++frames) {
    const std::uint32_t id =
        j1939::make_id(7, kGroups[rest[0] & 7U], kAddresses[rest[1] >> 1U & 3U], kAddresses[rest[1] & 1U]);
    Frame frame{.id = id, .extended = true};
    frame.assign(rest.subspan(3, kMaxClassicLength - (rest[1] >> 5U)));
    offline.run_until(offline.now() + rest[2] * rest[2] * 40us);
    offline.inject((rest[0] & 8U) != 0 ? "b" : "a", frame);
  }
  offline.finish();

  // Every frame that came in has a result, and every frame that was offered has been sent or counted.
  const Snapshot snapshot = offline.gateway().snapshot();
  const auto& outcomes = snapshot.routes.front().counters.outcomes;
  require(std::accumulate(outcomes.begin(), outcomes.end(), std::uint64_t{0}) == frames);
  for (const PortSnapshot& port : snapshot.ports) require(port.counters.add_up() && port.counters.waiting == 0);
}

}  // namespace canroute
