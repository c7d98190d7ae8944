// The port type `udp`: a tunnel with one peer or many.
#pragma once

#include "transports/carriers/udp_carrier.h"
#include "transports/protocols/protocol.h"

namespace canroute {

struct UdpSettings {
  UdpCarrierSettings carrier;
  const Protocol* protocol = nullptr;
  Duration batch{};
  bool probes = true;
  bool sequence = true;
};

PortDefinition define_port(const UdpSettings& settings);

}  // namespace canroute
