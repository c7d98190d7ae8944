// The port type `log`: records a candump log, plays a recording in real time, or both.
#pragma once

#include <filesystem>

#include "transports/definition.h"

namespace canroute {

struct LogSettings {
  std::filesystem::path record;
  std::string interface;  // The name in each line.
  std::uint64_t max_size = std::uint64_t{100} << 20U;
  std::size_t keep = 4;
  PlaySettings play;
};

PortDefinition define_port(const LogSettings& settings);

}  // namespace canroute
