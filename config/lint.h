// Warns about rules that are valid alone, but wrong or risky together with the rest of the configuration.
#pragma once

#include "config/routes.h"

namespace canroute {

// Warns about rules that can never match. `marks` has the position of each rule.
void warn_of_dead_rules(const RoutePlan& route, const std::vector<Mark>& marks, Diagnostics& diagnostics);
// Warns where frames from different sources, or with different ids, are sent with the same id on one port.
void warn_of_collisions(const Plan& plan, const std::vector<RuleOutput>& outputs, Diagnostics& diagnostics);

}  // namespace canroute
