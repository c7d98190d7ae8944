// The ports and routes of a gateway, of which a reload keeps those that have not changed.
#pragma once

#include "gateway/route.h"

namespace canroute {

struct Setup {
  std::vector<std::shared_ptr<PortState>> ports;
  std::vector<std::shared_ptr<Route>> routes;
  std::vector<std::shared_ptr<IsoTpRouter>> routers;
  std::set<std::string> detours;  // As in the plan.
};

}  // namespace canroute
