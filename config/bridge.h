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

// Describes the logs that a bridge plays, so that playback can be paced.
struct BridgePlayback {
  std::size_t logs = 0;
  std::vector<std::string> destinations;  // The names of the ports that get the frames.
  bool has_only_logs = false;             // The logs are the only sources, so the bridge exits when they end.
};

struct BridgeConfiguration {
  std::string text;
  BridgePlayback playback;
};

std::string bridge_endpoint_help();
// Throws BadInput.
BridgeConfiguration bridge_configuration(const Bridge& bridge);

}  // namespace canroute
