// The port type `tcp`: a tunnel that listens for many peers, or connects to one.
#pragma once

#include "transports/carriers/tcp_carrier.h"
#include "transports/definition.h"

namespace canroute {

struct TcpSettings {
  TcpCarrierSettings carrier;
  TcpChannelSettings channel;
  std::optional<Endpoint> beacon;
  std::uint8_t bus = 0;  // The bus number, for a protocol that has numbered buses.
};

PortDefinition define_port(const TcpSettings& settings);

}  // namespace canroute
