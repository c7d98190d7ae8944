// One end of a packet tunnel with no socket behind it, for tests and fuzzers.
#pragma once

#include <deque>

#include "gateway/offline_gateway.h"
#include "transports/tunnel/packet_link.h"

namespace canroute {

class TunnelEnd final : private Journal, private FrameTap {
 public:
  struct Wire final : PacketPath {
    int send(Bytes packet) override {
      if (room == 0) return EAGAIN;
      --room;
      packets.emplace_back(text_of(packet));
      return 0;
    }
    [[nodiscard]] std::size_t packet_limit(bool /*is_congested*/) const override { return limit; }
    [[nodiscard]] const std::string& peer_name() const override { return name; }

    std::deque<std::string> packets;
    std::size_t room = SIZE_MAX;
    std::size_t limit = 1400;
    std::string name = "the peer";
  };
  struct BareTunnel final : Tunnel {
    using Tunnel::Tunnel;
    void start() override {}
    void stop() override {}
  };

  // The buses are numbered from 0, and so are their ports. What comes in on the port "in0" is routed to bus 0.
  TunnelEnd(const TunnelSettings& settings, std::size_t buses) : tunnel(settings, loop) {
    Plan plan;
    for (std::size_t bus = 0; bus < buses; ++bus) {
      const std::string name = std::to_string(bus);
      plan.ports.push_back({.name = name});
      plan.ports.push_back({.name = "in" + name});
      plan.routes.push_back({.name = name, .from = {"in" + name}, .to = {name}});
      plan.routes.back().rules.push_back({.name = "1"});
    }
    for (PortPlan& port : plan.ports) port.queue.size = 128;  // A fuzzer makes one of these for each input.
    gateway.set_tap(this);
    gateway.install(gateway.prepare(std::move(plan), {}, [this](const PortPlan& port) -> std::unique_ptr<Port> {
      if (port.name.starts_with("in"))
        return std::make_unique<OfflinePort>(port.traits(), [](const Frame&, TimePoint) {});
      return make_bus_port({std::shared_ptr<void>(), &tunnel}, static_cast<std::uint8_t>(std::stoi(port.name)));
    }));
    link.emplace(tunnel);
    for (std::size_t path = 0; path < std::max<std::size_t>(settings.path_names.size(), 1); ++path)
      link->set_path(path, &wires.at(path));
  }
  ~TunnelEnd() override {
    link.reset();
    gateway.install({});
  }

  bool take(std::string_view packet, std::size_t path = 0) {
    if (!tunnel.parse(bytes_of(packet), 0)) return false;
    link.value().take(path, loop.scheduler().now());
    loop.scheduler().run_due();
    return true;
  }
  [[nodiscard]] PortState& port(std::size_t bus) const { return *gateway.find_port(std::to_string(bus)); }

  EventLoop loop;
  Gateway gateway{loop.scheduler(), *this};
  BareTunnel tunnel;
  std::array<Wire, 2> wires;
  std::optional<PacketLink> link;
  std::vector<std::pair<std::string, Frame>> received;

 private:
  void write(Severity /*severity*/, std::string /*text*/) override {}
  void observe(std::string_view port, Sighting sighting, const Frame& frame, TimePoint /*when*/,
               std::string_view /*reason*/) override {
    if (sighting == Sighting::kReceived) received.emplace_back(port, frame);
  }
};

}  // namespace canroute
