// Reads one entry of "ports".
#pragma once

#include "config/value.h"
#include "gateway/plan.h"

namespace canroute {

// `databases_read` gains a digest of the port's DBC files, on which routes depend.
PortPlan read_port(const std::string& name, const Value& value, std::string& databases_read);

}  // namespace canroute
