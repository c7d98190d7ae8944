#include "transports/udp/udp_port.h"

#include "transports/udp/udp_link.h"

namespace canroute {
namespace {

constexpr std::size_t kDatagramFramesPerFlush = 64;

std::shared_ptr<UdpCarrier> udp_carrier_for(const UdpCarrierSettings& settings, PortServices& services) {
  if (!settings.listen) return std::make_shared<UdpCarrier>(settings, services);
  return services.shared_carrier<UdpCarrier>("udp " + settings.listen->canonical_text() + " " + settings.fingerprint(),
                                             settings);
}

class UdpPort final : public Port, private DatagramPort {
 public:
  UdpPort(const UdpSettings& settings, PortServices& services)
      : settings_(settings),
        carrier_(udp_carrier_for(settings.carrier, services)),
        shared_{settings_, services.forwarding, *carrier_, nullptr,
                std::vector<std::uint8_t>(settings.carrier.mtu + kMaxRecordSize)} {
    frames_.reserve(settings.carrier.largest_datagram() / 5 + 1);
  }

  void start(PortHost& host) override {
    shared_.host = &host;
    carrier_->attach(*this);
  }

  void stop() override { carrier_->detach(*this); }

 private:
  [[nodiscard]] PortHost& port_host() const override { return *shared_.host; }
  [[nodiscard]] std::string_view protocol_name() const override { return settings_.protocol->name; }

  void add_peer(UdpPeer& peer) override {
    UdpLink& link = links_.try_emplace(&peer, shared_, peer).first->second;
    if (!settings_.carrier.listen) link.ping();  // Nobody can reach us before we have spoken.
  }

  void remove_peer(const UdpPeer& peer) override { links_.erase(&peer); }

  [[nodiscard]] bool is_dead(const UdpPeer& peer) const override {
    const auto link = links_.find(&peer);
    return link == links_.end() || link->second.is_dead();
  }

  bool parse(Bytes datagram, std::size_t cut_off) override {
    bytes_ = datagram;
    datagram_ = read_datagram(*settings_.protocol, datagram, frames_, cut_off);
    return datagram_.valid;
  }

  [[nodiscard]] std::string why_not_parsed() const override { return wrong_protocol(bytes_, *settings_.protocol); }

  [[nodiscard]] bool is_from(const UdpPeer& peer, const Address& sender) const override {
    return links_.at(&peer).has_moved_to(sender, datagram_);
  }

  void deliver(const UdpPeer& peer, const Address& sender, TimePoint when) override {
    UdpLink& link = links_.at(&peer);
    if (!link.take(datagram_, bytes_, sender, when)) return;
    PortHost& host = port_host();
    if (datagram_.malformed > 0) host.lost(DropReason::kMalformed, datagram_.malformed);
    if (std::exchange(turn_, shared_.loop.turn()) != shared_.loop.turn()) routed_in_turn_ = 0;
    for (const Frame& frame : frames_) {
      host.received(frame, when, link.backlog());
      if (++routed_in_turn_ % kDatagramFramesPerFlush == 0) host.flush();
    }
  }

  void resume() override {
    for (auto& [peer, link] : links_) link.wake();
  }

  void check_health() override {
    Duration slowest{};
    for (auto& [peer, link] : links_) {
      link.check_health();
      link.ping();
      slowest = std::max(slowest, link.round_trip());
    }
    port_host().condition().round_trip = slowest;
  }

  UdpSettings settings_;
  std::shared_ptr<UdpCarrier> carrier_;
  UdpLink::Shared shared_;
  std::map<const UdpPeer*, UdpLink> links_;
  // The datagram that was parsed last.
  Bytes bytes_;
  Datagram datagram_;
  std::vector<Frame> frames_;
  std::uint64_t turn_ = 0;
  std::size_t routed_in_turn_ = 0;
};

}  // namespace

PortDefinition define_port(const UdpSettings& settings) {
  const UdpCarrierSettings& carrier = settings.carrier;
  PortTraits traits{.has_peers = true,
                    .waits_for_peers = carrier.peers.empty(),
                    .protocol = settings.protocol->name,
                    .can_carry = settings.protocol->can_carry,
                    .delay_without_bus = settings.batch};
  if (carrier.listen) {
    traits.leads_to = carrier.listen->text();
    traits.listening = {{.address = *carrier.listen,
                         .socket_type = SOCK_DGRAM,
                         .how_to_close = carrier.learn && allows_everyone(carrier.allow) ? "add 'allow'" : ""}};
  }
  if (carrier.peers.size() == 1) traits.leads_to = carrier.peers.front().text();
  return {std::move(traits),
          [settings](PortServices& services) { return std::make_unique<UdpPort>(settings, services); }};
}

}  // namespace canroute
