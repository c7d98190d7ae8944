// Reports the service's state to systemd, with the protocol of sd_notify(3). Does nothing without systemd.
#pragma once

#include <optional>
#include <string_view>

#include "time/clock.h"

namespace canroute {

void notify_systemd(std::string_view state);
// How often to send the watchdog keep-alive. Returns nothing if systemd has no watchdog for this process.
std::optional<Duration> watchdog_period();

}  // namespace canroute
