// The first stage of the analysis: response times that take all streams to be independent of each other.
//
// These bounds never shrink when a jitter grows, so they can be iterated from zero to a fixed point. Each pass goes
// through the members in order of urgency and extends one Workload, which keeps it fast for thousands of streams.
#pragma once

#include "analysis/bus_model.h"

namespace canroute {

// One round of the iteration. True if a response has changed.
bool raise_responses(BusModel& bus);

// The response time that each member would have if the gateway always offered its most urgent frame.
std::vector<std::optional<Response>> ideal_responses(const BusModel& bus);

}  // namespace canroute
