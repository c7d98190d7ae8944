// What each kind of port can be told. docs/configuration.md describes the same from the user's side.
#pragma once

#include <filesystem>
#include <memory>
#include <optional>
#include <string>
#include <variant>
#include <vector>

#include "can/id_set.h"
#include "can/recording.h"
#include "can/wire_time.h"
#include "transports/io/address.h"

namespace canroute {

struct Protocol;
class TlsContext;

// A port that is a bus, or an adapter on one.
struct BusSettings {
  BitRates rates;
  std::uint32_t in_flight = 2;
};

// What is left out here stays as it is on the interface.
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

struct TunnelSettings {
  const Protocol* protocol = nullptr;
  std::optional<Endpoint> listen;
  std::vector<Network> allow;
  std::size_t max_peers = 16;
  Duration batch{};
  Duration timeout = 3s;
};

struct UdpSettings {
  TunnelSettings tunnel;
  std::vector<Endpoint> peers;
  bool learn = false;
  Duration expiry = 60s;
  std::size_t mtu = 1500;
  bool probes = true;
  bool sequence = true;
};

// What a protocol's session needs to know.
struct SessionOptions {
  std::string bus;
  bool error_frames = false;
  BusSettings far_bus;  // Behind the adapter or converter, if its rate is given.
  bool listen_only = false;
  std::string bit_timing;  // Hex digits for SLCAN's s command, in place of the computed ones.
};

struct TcpSettings {
  TunnelSettings tunnel;
  std::optional<Endpoint> connect;
  std::shared_ptr<TlsContext> tls;
  Duration handshake_timeout = 5s;
  std::size_t send_buffer = 0;
  SessionOptions session;
  std::optional<Endpoint> beacon;
};

struct SerialSettings {
  std::string device;
  std::uint32_t baud = 115200;
  SessionOptions session;
};

struct PlaySettings {
  std::shared_ptr<const Recording> recording;
  bool loops = false;
};

struct SimulatedSettings {
  struct Node {
    Frame frame;
    Duration period{};
    Duration delay{};
    std::optional<std::size_t> counter_byte;
  };
  struct Fault {
    enum class Kind : std::uint8_t { kNoAck, kTransmitErrors, kReceiveErrors };
    Kind kind = Kind::kNoAck;
    Duration at{};
    Duration lasts{};
  };

  BusSettings bus{.in_flight = 1};
  PlaySettings play;
  std::vector<Node> nodes;
  std::vector<Fault> faults;
  std::optional<Duration> restart;
};

struct LogSettings {
  std::filesystem::path record;
  std::string interface;  // The name in each line.
  std::uint64_t max_size = std::uint64_t{100} << 20U;
  std::size_t keep = 4;
  PlaySettings play;
};

using TransportSettings =
    std::variant<SocketCanSettings, UdpSettings, TcpSettings, SerialSettings, SimulatedSettings, LogSettings>;
inline constexpr std::array<std::string_view, 6> kPortTypeNames = {"socketcan", "udp",       "tcp",
                                                                   "serial",    "simulated", "log"};

// Null for a port that can have no bit rate.
inline const BusSettings* bus_of(const TransportSettings& settings) {
  if (const auto* can = std::get_if<SocketCanSettings>(&settings)) return &can->bus;
  if (const auto* serial = std::get_if<SerialSettings>(&settings)) return &serial->session.far_bus;
  if (const auto* tcp = std::get_if<TcpSettings>(&settings)) return &tcp->session.far_bus;
  if (const auto* simulated = std::get_if<SimulatedSettings>(&settings)) return &simulated->bus;
  return nullptr;
}

// Null for a port that is no tunnel.
inline const TunnelSettings* tunnel_of(const TransportSettings& settings) {
  if (const auto* udp = std::get_if<UdpSettings>(&settings)) return &udp->tunnel;
  if (const auto* tcp = std::get_if<TcpSettings>(&settings)) return &tcp->tunnel;
  return nullptr;
}

}  // namespace canroute
