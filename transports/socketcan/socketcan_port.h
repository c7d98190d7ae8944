// The port type `socketcan`: a Linux CAN interface.
#pragma once

#include "transports/definition.h"

namespace canroute {

// A port's `setup`. An optional setting that is empty stays unchanged on the interface.
struct LinkSetup {
  bool create_vcan = false;
  bool reset_when_stalled = true;
  std::optional<double> sample_point;
  std::optional<double> data_sample_point;
  std::optional<bool> listen_only;
  std::optional<bool> one_shot;
  std::optional<bool> berr_reporting;
  std::optional<std::uint16_t> termination;
  std::optional<Duration> kernel_restart;
};

struct SocketCanSettings {
  enum class Echo : std::uint8_t { kAuto, kTrust, kIgnore };

  std::string interface;
  BusSettings bus;
  Echo echo = Echo::kAuto;
  std::optional<LinkSetup> setup;
  std::optional<Duration> restart;
  std::optional<IdSet> accept;
  bool transmits = true;  // False for a port that is read-only.
};

PortDefinition define_port(const SocketCanSettings& settings);
Checkup examine_port(const SocketCanSettings& port);

}  // namespace canroute
