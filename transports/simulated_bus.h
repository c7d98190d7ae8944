// A bus inside the process: exact wire time, true arbitration between the gateway and simulated nodes, and the error
// counters of the gateway's controller. It needs only a scheduler, so it runs in real and in virtual time alike.
#pragma once

#include <functional>

#include "transports/port.h"
#include "transports/settings.h"

namespace canroute {

// Sees every frame that completes on the wire, with the time that its sender had it and the time it ends.
using WireTap = std::function<void(const Frame& frame, TimePoint ready, TimePoint end, bool from_gateway)>;

std::unique_ptr<Port> make_simulated_bus(const SimulatedSettings& settings, WireTap tap = {});

}  // namespace canroute
