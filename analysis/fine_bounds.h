// The second stage of the analysis: lowers the response times by using the dependencies between the gateway's streams.
//
// Every response time and jitter in the model must already be a safe bound. Each new bound is derived from those alone,
// so it is safe too, and the work can stop at any point. The work stops after a fixed number of steps, so that a bus
// with thousands of streams keeps its first-stage bounds instead of taking minutes. Counting steps, and not time, makes
// the result the same on every machine.
#pragma once

#include "analysis/bus_model.h"

namespace canroute {

void lower_responses_of_other_nodes(BusModel& bus);
void lower_responses_of_gateway(BusModel& bus);

}  // namespace canroute
