// Checks the routes that have `offload`, and compiles them for the kernel.
#pragma once

#include "config/rule_context.h"

namespace canroute {

// `key` is the value of `offload`, and `marks` are those of the rules, if the route has any.
void compile_offloaded_route(const Value& key, const std::vector<Mark>& marks, const Plan& plan, RoutePlan& route);
// Fills in the plan's `detours`, once all of it has been read.
void find_detours(Plan& plan, const std::vector<RuleReach>& reaches);

}  // namespace canroute
