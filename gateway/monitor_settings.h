// What the monitor can be told. It is here because the configuration fills it in, and neither may use the other.
#pragma once

#include <string>

#include "transports/io/address.h"

namespace canroute {

inline constexpr std::uint16_t kMonitorPort = 11898;

struct MonitorSettings {
  Endpoint listen{"127.0.0.1", kMonitorPort};
  bool address_given = false;  // If not, a second gateway on the machine may run without a monitor.
  std::vector<Network> allow;
  bool frames = true;               // Serve payloads, not only counters.
  std::string token;                // If not empty, needed for payloads.
  std::optional<bool> protect_all;  // The token is needed for every route.
  bool operator==(const MonitorSettings&) const = default;
};

}  // namespace canroute
