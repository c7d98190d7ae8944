// The port type `doip`: a DoIP entity (ISO 13400-2), through which testers reach the ECUs of the configuration's
// "isotp" entries. The port carries whole diagnostic messages, and no frames.
#pragma once

#include "transports/carriers/tcp_carrier.h"
#include "transports/definition.h"
#include "transports/doip/discovery.h"

namespace canroute {

struct DoipSettings {
  TcpCarrierSettings carrier;
  doip::EntitySettings entity;
  std::optional<doip::DiscoverySettings> discovery;
  Duration handshake_timeout = 2s;  // T_TCP_Initial_Inactivity.
  Duration timeout = 3s;
};

PortDefinition define_port(const DoipSettings& settings);

}  // namespace canroute
