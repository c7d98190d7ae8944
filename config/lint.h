// Finds what is valid on its own, but wrong or risky beside the rest of the configuration.
#pragma once

#include "config/routes.h"

namespace canroute {

// `marks` are those of the rules, and likewise of the ports.
void warn_of_dead_rules(const RoutePlan& route, const std::vector<Mark>& marks, Diagnostics& diagnostics);
void warn_of_collisions(const Plan& plan, const std::vector<RuleOutput>& outputs, Diagnostics& diagnostics);

}  // namespace canroute
