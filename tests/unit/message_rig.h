// Messages as J1939-21 and NMEA 2000 lay them out, written without the code under test.
#pragma once

#include <fmt/core.h>

#include "tests/unit/rig.h"

namespace canroute {

inline std::string counting_bytes(std::size_t size, std::size_t first = 0) {
  std::string hex;
  for (std::size_t i = 0; i < size; ++i) hex += fmt::format("{:02X}", (first + i) % 251);
  return hex;
}

// `ends` is the destination and the source, as in "FF00".
inline Texts packets(const std::string& ends, std::string hex) {
  Texts frames;
  hex.resize((hex.size() + 13) / 14 * 14, 'F');
  for (std::size_t i = 0; i * 14 < hex.size(); ++i)
    frames.push_back(fmt::format("1CEB{}#{:02X}{}", ends, i + 1, hex.substr(i * 14, 14)));
  return frames;
}

inline std::string announcement(const std::string& ends, unsigned command, unsigned pgn, std::size_t size) {
  return fmt::format("1CEC{}#{:02X}{:02X}{:02X}{:02X}FF{:02X}{:02X}{:02X}", ends, command, size % 256, size / 256,
                     (size + 6) / 7, pgn % 256, pgn / 256 % 256, pgn / 65536);
}

inline Texts operator+(Texts first, const Texts& second) {
  first.insert(first.end(), second.begin(), second.end());
  return first;
}

inline Texts bam(unsigned pgn, const std::string& hex, const std::string& source = "00") {
  return Texts{announcement("FF" + source, 32, pgn, hex.size() / 2)} + packets("FF" + source, hex);
}

inline Texts fast_packet(const std::string& id, unsigned sequence, const std::string& data) {
  std::string hex = fmt::format("{:02X}", data.size() / 2) + data;
  hex.resize((hex.size() + 13) / 14 * 14, 'F');
  Texts frames;
  for (std::size_t i = 0; i * 14 < hex.size(); ++i)
    frames.push_back(fmt::format("{}#{:02X}{}", id, sequence * 32 + i, hex.substr(i * 14, 14)));
  return frames;
}

inline Texts on_port(const std::string& port, Texts frames) {
  for (std::string& frame : frames) frame.insert(0, port + " ");
  return frames;
}

// One route from a to b, with "multi_frame: nmea2000", which takes in J1939.
class MessageRig : public Rig {
 public:
  explicit MessageRig(const std::string& rules = "- {}", const std::string& route_keys = "",
                      const std::string& b_keys = "")
      : Rig(yaml(rules, route_keys, b_keys)) {}

  static std::string yaml(const std::string& rules, const std::string& route_keys = "",
                          const std::string& b_keys = "") {
    return with_rules(rules, b_keys) + "  multi_frame: nmea2000\n  " + route_keys + "\n";
  }
  Texts pass_and_wait(const Texts& frames, Duration time = 20s) {
    receive(frames);
    run_for(time);
    return take();
  }
  Texts hear(const Texts& frames, std::string_view port) {
    receive(frames, port);
    return take();
  }
  // Those that are not zero, as in "2 whole".
  Texts events() {
    Texts result;
    const auto counts = route().counters.messages;
    for (std::size_t i = 0; i < counts.size(); ++i) {
      if (counts[i] > 0) result.push_back(fmt::format("{} {}", counts[i], kMessageEventNames[i]));
    }
    return result;
  }
};

}  // namespace canroute
