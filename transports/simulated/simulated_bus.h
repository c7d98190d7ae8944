// The port type `simulated`: a CAN bus inside the process. It models exact wire time, arbitration between the gateway
// and simulated nodes, and the error counters of the gateway's controller. It needs only a scheduler, so it runs in
// both real and virtual time.
#pragma once

#include "transports/definition.h"

namespace canroute {

struct SimulatedSettings {
  struct Node {
    Frame frame;
    Duration period{};
    Duration delay{};
    std::optional<std::size_t> counter_byte;
  };
  struct Fault {
    enum class Kind : std::uint8_t { kNoAck, kTransmitErrors, kReceiveErrors };
    Kind kind = Kind::kNoAck;
    Duration at{};
    Duration lasts{};
  };

  BusSettings bus{.in_flight = 1};
  PlaySettings play;
  std::vector<Node> nodes;
  std::vector<Fault> faults;
  std::optional<Duration> restart;
};

PortDefinition define_port(const SimulatedSettings& settings);

}  // namespace canroute
