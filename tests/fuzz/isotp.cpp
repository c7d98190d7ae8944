// ISO-TP frames from two testers and two ECUs, and DoIP requests, through a firewall in virtual time.
#include "tests/fuzz/gateway.h"

namespace canroute {
namespace {

Plan firewall_plan(std::uint8_t choice) {
  const std::string shared = std::string("  server: {port: b, request: 0x700-0x701, response: 0x708-0x709") +
                             ((choice & 1U) != 0 ? ", functional: 0x7DF" : "") +
                             "}\n  cut_through: " + ((choice & 2U) != 0 ? "true" : "false") +
                             "\n  max_size: 1KiB\n  max_transfers: 2\n  refuse_with: 0x33\n  rules: [{match: {data: "
                             "'22 01'}, do: {set_length: "
                             "200}}, match: {service: [0x22, 0x3E]}]\n";
  return plan_from(
      "ports: {a: {type: socketcan, interface: a, bitrate: 50k}, t: {type: doip, listen: localhost, max_size: 1KiB}, "
      "b: {type: socketcan, interface: b, bitrate: 20k, queue: {size: 2, max_age: 5ms}}}\nisotp:\n"
      "- client: {port: a, request: 0x7E0-0x7E1, response: 0x7E8-0x7E9, functional: 0x7DF, block_size: 2" +
      std::string((choice & 4U) != 0 ? ", fd: true, address_extension: 0" : "") + "}\n" + shared +
      "- client: {port: t, address: 0-1, functional: 2}\n" + shared);
}

}  // namespace

// Each record is a sender, the time that passes, a length and the data.
void fuzz(std::string_view input) {
  if (input.empty()) return;
  constexpr std::array<std::uint32_t, 9> kIds = {0x7E0, 0x7E1, 0x7DF, 0x708, 0x709, 0x700, 0, 1, 2};
  NoJournal journal;
  OfflineGateway offline(firewall_plan(static_cast<std::uint8_t>(input[0])), {}, journal,
                         [](std::string_view port, const Frame& frame, TimePoint) {
                           require_sound(frame);
                           if (port != "b" || frame.data[0] >= 0x20) return;
                           const std::uint8_t service = frame.data[frame.data[0] < 0x10 ? 1 : 2];
                           require(service == 0x22 || service == 0x3E);
                         });
  std::uint64_t frames = 0;
  for (Bytes rest = bytes_of(input.substr(1)); rest.size() > 3;) {
    const std::size_t sender = rest[0] % kIds.size();
    const Bytes data = rest.subspan(3, std::min<std::size_t>(rest[2] % (kMaxFdLength + 1), rest.size() - 3));
    Frame frame{.id = kIds[sender], .fd = data.size() > kMaxClassicLength};
    frame.assign(data);
    offline.run_until(offline.now() + rest[1] * rest[1] * 100us);
    offline.inject(sender < 3 ? "a" : (sender < 6 ? "b" : "t"), frame);
    rest = rest.subspan(3 + data.size());
  }
  offline.run_until(offline.now() + 1h);
  require(!offline.gateway().has_transfers());

  // Every frame that came in has a result, and every frame that was offered has been sent or counted.
  const Snapshot snapshot = offline.gateway().snapshot();
  for (const PortSnapshot& port : snapshot.ports) {
    require(port.counters.add_up() && port.counters.waiting == 0);
    frames += port.counters.received - port.counters.unrouted;
  }
  for (const RouteSnapshot& route : snapshot.routes) {
    const auto& outcomes = route.counters.outcomes;
    frames -= std::accumulate(outcomes.begin(), outcomes.end(), route.isotp->flow_control_frames);
  }
  require(frames == 0);
}

}  // namespace canroute
