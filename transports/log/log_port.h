// The port type `log`: records a candump log, plays a recording in real time, or both.
#pragma once

#include <filesystem>

#include "transports/definition.h"

namespace canroute {

// The settings that make a log port a flight recorder.
struct TriggerSettings {
  Duration before = 10s;
  Duration after = 5s;
  std::uint64_t memory = std::uint64_t{4} << 20U;
  std::function<bool(const Frame&)> frame;  // Whether a frame is a trigger. Empty if no frame is.
  bool bus_off = false;
  bool missed_deadline = false;
};

struct LogSettings {
  std::filesystem::path record;
  std::string interface;  // The interface name to write in each line.
  std::uint64_t max_size = std::uint64_t{100} << 20U;
  std::size_t keep = 4;
  bool error_frames = false;
  std::optional<TriggerSettings> trigger;
  PlaySettings play;
};

PortDefinition define_port(const LogSettings& settings);

}  // namespace canroute
