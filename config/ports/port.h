// Reads one entry of "ports".
#pragma once

#include "config/value.h"
#include "gateway/plan.h"

namespace canroute {

// Appends a digest of the port's DBC files to `databases_read`, so that a reload rebuilds the routes if they change.
PortPlan read_port(const std::string& name, const Value& value, std::string& databases_read);

}  // namespace canroute
