#include "transports/tunnel/tunnel.h"

#include <fmt/core.h>

#include "text/text.h"
#include "transports/tunnel/packet_link.h"

namespace canroute {
namespace {

constexpr std::size_t kPacketFramesPerFlush = 64;

class BusPort final : public Port {
 public:
  BusPort(std::shared_ptr<Tunnel> tunnel, std::uint8_t bus) : tunnel_(std::move(tunnel)), bus_(bus) {}
  void start(PortHost& host) override { tunnel_->attach(*(host_ = &host), bus_); }
  void stop() override { tunnel_->detach(*host_); }

 private:
  std::shared_ptr<Tunnel> tunnel_;
  std::uint8_t bus_;
  PortHost* host_ = nullptr;
};

}  // namespace

std::string TunnelSettings::fingerprint() const {
  return fmt::format("{} {} {} {} {} {} {} {} {} {}", protocol->name, batch.count(), timeout.count(), probes, sequence,
                     stream_id, peer_stream_id ? std::to_string(*peer_stream_id) : "any", join(path_names), mtu,
                     largest_packet);
}

// The buffer is larger than a packet: a record is encoded before we know whether it fits, and the trailer follows.
Tunnel::Tunnel(TunnelSettings settings, EventLoop& loop)
    : settings_(std::move(settings)),
      loop_(loop),
      buffer_(settings_.largest_packet + 2 * kMaxRecordSize),
      datagram_(settings_.largest_packet),
      publish_timer_(loop.scheduler(), [this] {
        publish_events();
        publish_health();
      }) {}

Tunnel::~Tunnel() = default;

void Tunnel::attach(PortHost& host, std::uint8_t bus) {
  const Bus& added = buses_.emplace_back(Bus{&host, bus});
  for (const std::string& name : settings_.path_names) host.condition().paths.push_back({name});
  if (buses_.size() == 1) return start();
  for (PacketLink* link : links_) link->add_bus(added);
}

void Tunnel::detach(const PortHost& host) {
  if (buses_.size() == 1) {
    stop();
    publish_events();
    publish_timer_.cancel();
  }
  for (PacketLink* link : links_) link->remove_bus(host);
  std::erase_if(buses_, [&](const Bus& bus) { return bus.host == &host; });
}

bool Tunnel::parse(Bytes packet, std::size_t cut_off) {
  packet_ = packet;
  return read_datagram(*settings_.format, packet, datagram_, cut_off);
}

PortCondition& Tunnel::condition() {
  publish_timer_.no_later_than(scheduler().now());
  return gathered_;
}

void Tunnel::publish_events() {
  auto& events = gathered_.tunnel_events;
  if (std::ranges::all_of(events, [](std::uint64_t count) { return count == 0; })) return;
  for (const Bus& bus : buses_) {
    auto& totals = bus.host->condition().tunnel_events;
    std::ranges::transform(totals, events, totals.begin(), std::plus<>());
  }
  events = {};
}

void Tunnel::publish_health() {
  for (const Bus& bus : buses_) {
    PortCondition& condition = bus.host->condition();
    condition.stalled = gathered_.stalled;
    condition.round_trip = {};
    condition.clock_error.reset();
    for (const PacketLink* link : links_) {
      condition.round_trip = std::max(condition.round_trip, link->round_trip());
      condition.clock_error = std::max(condition.clock_error, link->clock_error());
      for (std::size_t path = 0; path < condition.paths.size(); ++path) link->describe(path, condition.paths[path]);
    }
  }
}

void Tunnel::note_routed() {
  if (std::exchange(turn_, loop_.turn()) != loop_.turn()) routed_in_turn_ = 0;
  if (++routed_in_turn_ % kPacketFramesPerFlush == 0) flush();
}

std::unique_ptr<Port> make_bus_port(std::shared_ptr<Tunnel> tunnel, std::uint8_t bus) {
  return std::make_unique<BusPort>(std::move(tunnel), bus);
}

Claim claim_of_bus(const std::string& tunnel, std::uint8_t bus) {
  return {"tunnel", fmt::format("{} {}", tunnel, bus), true,
          "already has this bus number in the same tunnel; give each port its own 'bus'"};
}

}  // namespace canroute
