// The settings of the HTTP monitor. They are in gateway/ because config/ fills them in, monitor/ reads them, and
// neither folder may include the other.
#pragma once

#include <string>

#include "transports/io/address.h"

namespace canroute {

inline constexpr std::uint16_t kMonitorPort = 11898;

struct MonitorSettings {
  Endpoint listen{"127.0.0.1", kMonitorPort};
  bool address_given = false;  // If false, the gateway may run without a monitor when the default address is in use.
  std::vector<Network> allow;
  bool frames = true;               // Serve payloads, not only counters.
  std::string token;                // If not empty, needed for payloads.
  std::optional<bool> protect_all;  // The token is needed for every route.
  bool operator==(const MonitorSettings&) const = default;
};

}  // namespace canroute
