// Tells systemd how the service is doing, by the protocol of sd_notify(3). Without systemd it does nothing.
#pragma once

#include <optional>
#include <string_view>

#include "time/clock.h"

namespace canroute {

void notify_systemd(std::string_view state);
// How often the watchdog wants to be fed, if there is one.
std::optional<Duration> watchdog_period();

}  // namespace canroute
