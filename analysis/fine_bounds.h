// The second stage of the analysis: lowers the responses by using how the gateway's streams depend on each other.
//
// Every response and jitter in the model must already be a safe bound. Each new bound is derived from those alone, so
// it is safe too, and the work can stop at any point. It does stop after a fixed number of steps, so that a bus with
// thousands of streams keeps its coarse bounds instead of taking minutes. The result does not depend on the machine.
#pragma once

#include "analysis/bus_model.h"

namespace canroute {

void lower_responses_of_other_nodes(BusModel& bus);
void lower_responses_of_gateway(BusModel& bus);

}  // namespace canroute
