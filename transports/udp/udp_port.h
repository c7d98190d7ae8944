// The port type `udp`: a tunnel with one peer or many, or with redundant paths to one other canroute.
#pragma once

#include "transports/carriers/udp_carrier.h"
#include "transports/tunnel/tunnel.h"

namespace canroute {

struct UdpSettings {
  std::vector<UdpCarrierSettings> carriers;  // One carrier for each path.
  TunnelSettings tunnel;
  std::uint8_t bus = 0;
};

PortDefinition define_port(const UdpSettings& settings);

}  // namespace canroute
