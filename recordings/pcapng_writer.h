// Turns frames into the blocks of a pcapng capture, with one interface for each name. No I/O.
#pragma once

#include <map>
#include <string>

#include "can/frame.h"
#include "time/clock.h"

namespace canroute {

class PcapngWriter {
 public:
  enum class Direction : std::uint8_t { kUnknown, kIn, kOut };  // As in a packet's flags.

  // The start of a capture.
  static std::string section();
  // The block that declares an interface. Empty if it has been declared already.
  std::string interface(const std::string& name);
  // A packet block, preceded by an interface block if the interface is new. `time` counts from 1970.
  std::string packet(const std::string& name, Duration time, const Frame& frame, Direction direction,
                     std::string_view comment);

 private:
  std::map<std::string, std::uint32_t> interfaces_;
};

}  // namespace canroute
