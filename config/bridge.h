// Turns the endpoints of `canroute bridge` into the text of a configuration.
#pragma once

#include <string>
#include <vector>

namespace canroute {

struct Bridge {
  std::vector<std::string> endpoints;
  std::vector<std::string> ids;
  std::string monitor;
  bool one_way = false;
  bool keep_order = false;
};

std::string bridge_endpoint_help();
// Throws BadInput.
std::string bridge_configuration(const Bridge& bridge);

}  // namespace canroute
