// ISO-TP frames as ISO 15765-2 lays them out, written without the code under test, and a gateway to try them on.
#pragma once

#include "tests/unit/message_rig.h"

namespace canroute {

struct IsoTpLayout {
  std::string id;
  std::string address;  // The first byte of each frame, or nothing.
  std::size_t frame_size = 8;
  bool fd = false;
  std::string padding = "CC";

  [[nodiscard]] std::string frame(const std::string& hex) const {
    std::string data = address + hex;
    const std::size_t length = std::max<std::size_t>(padded_length(data.size() / 2), padding.empty() ? 0 : 8);
    while (data.size() < 2 * length) data += padding.empty() ? "CC" : padding;
    return id + (fd ? "##1" : "#") + data;
  }

  [[nodiscard]] Texts frames(const std::string& hex) const {
    const std::size_t size = hex.size() / 2;
    const std::size_t room = frame_size - address.size() / 2;
    if (size + address.size() / 2 <= 7) return {frame(fmt::format("0{:X}", size) + hex)};
    if (frame_size > 8 && size + 2 <= room) return {frame(fmt::format("00{:02X}", size) + hex)};
    const std::string first = (size > 4095 ? fmt::format("1000{:08X}", size) : fmt::format("1{:03X}", size)) + hex;
    Texts result = {frame(first.substr(0, 2 * room))};
    for (std::size_t at = 2 * room; at < first.size(); at += 2 * (room - 1))
      result.push_back(frame(fmt::format("2{:X}", result.size() % 16) + first.substr(at, 2 * (room - 1))));
    return result;
  }
};

// The tester is on port a, and the ECU on port b. Port c is spare.
class IsoTpRig : public Rig {
 public:
  static constexpr const char* kEnds =
      "client: {port: a, request: 0x7E0, response: 0x7E8}\n"
      "  server: {port: b, request: 0x700, response: 0x708}";

  explicit IsoTpRig(const std::string& keys = "", const std::string& ends = kEnds, const std::string& b_keys = "")
      : Rig(yaml(keys, ends, b_keys)) {}

  static std::string yaml(const std::string& keys, const std::string& ends = kEnds, const std::string& b_keys = "") {
    return "ports: {a: {type: socketcan, interface: a}, c: {type: socketcan, interface: c},\n"
           "  b: {type: socketcan, interface: b" +
           b_keys + "}}\nisotp:\n- " + ends + "\n  " + keys + "\n";
  }
  // The usual ends, with more keys on each.
  static std::string ends(const std::string& client, const std::string& server) {
    return "client: {port: a, request: 0x7E0, response: 0x7E8, " + client +
           "}\n  server: {port: b, request: 0x700, response: 0x708, " + server + "}";
  }

  Texts after(Duration time) {
    run_for(time);
    return take();
  }
  Texts hear(const Texts& frames, std::string_view port) {
    receive(frames, port);
    return after(10us);
  }
  Texts from_tester(const Texts& frames) { return hear(frames, "a"); }
  Texts from_ecu(const Texts& frames) { return hear(frames, "b"); }

  IsoTpCounters counters(std::size_t entry = 0) {
    auto routes = gateway.snapshot().routes;
    std::erase_if(routes, [](const RouteSnapshot& route) { return !route.isotp; });
    return *routes.at(entry).isotp;
  }
  // Those that are not zero, as in "1 server no_response".
  Texts failures(std::size_t entry = 0) {
    Texts result;
    const auto counts = counters(entry).failures;
    for (std::size_t side = 0; side < counts.size(); ++side) {
      for (std::size_t i = 0; i < isotp::kFailureNames.size(); ++i) {
        if (counts[side][i] > 0)
          result.push_back(fmt::format("{} {} {}", counts[side][i], kIsoTpRoleNames[side], isotp::kFailureNames[i]));
      }
    }
    return result;
  }
};

inline const IsoTpLayout& tester_frames() {
  static const IsoTpLayout layout{"7E0"};
  return layout;
}

inline Texts slice(const Texts& frames, std::size_t first, std::size_t count = SIZE_MAX) {
  const auto rest = std::span(frames).subspan(first);
  const auto part = rest.first(std::min(count, rest.size()));
  return {part.begin(), part.end()};
}

}  // namespace canroute
