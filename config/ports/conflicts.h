// Checks the ports against each other and against the monitor, once all have been read.
#pragma once

#include "config/value.h"
#include "gateway/monitor_settings.h"
#include "gateway/plan.h"

namespace canroute {

// `values` has each port's YAML value, which gives the position for messages.
void check_ports_together(const Plan& plan, const std::vector<Value>& values,
                          const std::optional<MonitorSettings>& monitor);

}  // namespace canroute
