// The port type `serial`: a USB or serial SLCAN adapter.
#pragma once

#include "transports/definition.h"
#include "transports/protocols/protocol.h"

namespace canroute {

struct SerialSettings {
  std::string device;
  std::uint32_t baud = 115200;
  SessionOptions session;
};

PortDefinition define_port(const SerialSettings& settings);

}  // namespace canroute
