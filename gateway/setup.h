// The running ports, routes and ISO-TP routers of a gateway. A reload reuses those whose configuration is unchanged.
#pragma once

#include "gateway/route.h"

namespace canroute {

struct Setup {
  std::vector<std::shared_ptr<PortState>> ports;
  std::vector<std::shared_ptr<Route>> routes;
  std::vector<std::shared_ptr<IsoTpRouter>> routers;
  std::set<std::string> detours;  // See Plan::detours.
};

}  // namespace canroute
