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

// What becomes of the logs that a bridge plays.
struct BridgePlayback {
  std::size_t logs = 0;
  std::vector<std::string> destinations;  // The names of ports.
  bool is_all_it_does = false;            // Nothing else is forwarded, so the bridge ends with the logs.
};

struct BridgeConfiguration {
  std::string text;
  BridgePlayback playback;
};

std::string bridge_endpoint_help();
// Throws BadInput.
BridgeConfiguration bridge_configuration(const Bridge& bridge);

}  // namespace canroute
