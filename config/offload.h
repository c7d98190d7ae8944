// Checks the routes that have `offload`, and compiles them for the kernel.
#pragma once

#include "config/rule_context.h"

namespace canroute {

// `key` is the value of `offload`. `marks` has the position of each rule, if the route has rules.
void compile_offloaded_route(const Value& key, const std::vector<Mark>& marks, const Plan& plan, RoutePlan& route);
// Fills in `plan.detours`: the ports on which a can-gw job would also forward frames that the gateway itself sends.
// Call this after the whole plan has been read.
void find_detours(Plan& plan, const std::vector<RuleReach>& reaches);

}  // namespace canroute
