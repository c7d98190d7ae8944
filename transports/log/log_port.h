// The port type `log`: records a candump log, plays a recording in real time, or both.
#pragma once

#include <filesystem>

#include "transports/definition.h"

namespace canroute {

// Makes a port a flight recorder.
struct TriggerSettings {
  Duration before = 10s;
  Duration after = 5s;
  std::uint64_t memory = std::uint64_t{4} << 20U;
  std::function<bool(const Frame&)> frame;  // Empty if no frame triggers it.
  bool bus_off = false;
  bool missed_deadline = false;
};

struct LogSettings {
  std::filesystem::path record;
  std::string interface;  // The name in each line.
  std::uint64_t max_size = std::uint64_t{100} << 20U;
  std::size_t keep = 4;
  bool error_frames = false;
  std::optional<TriggerSettings> trigger;
  PlaySettings play;
};

PortDefinition define_port(const LogSettings& settings);

}  // namespace canroute
