#include "transports/udp/udp_port.h"

#include "text/text.h"
#include "transports/tunnel/packet_link.h"

namespace canroute {
namespace {

std::string carrier_key(const UdpCarrierSettings& settings) {
  return "udp " + (settings.listen ? settings.listen->canonical_text() : "") + " " + settings.fingerprint();
}

std::string tunnel_key(const UdpSettings& settings) {
  std::string key = "tunnel " + settings.tunnel.fingerprint();
  for (const UdpCarrierSettings& carrier : settings.carriers) key += " " + carrier_key(carrier);
  return key;
}

// Connects a tunnel to one UDP carrier. Normally each peer of the carrier gets its own PacketLink. With redundant
// paths, all carriers lead to the same peer and share one PacketLink.
class UdpAttachment final : public DatagramPort {
 public:
  UdpAttachment(Tunnel& tunnel, std::size_t path, const UdpCarrierSettings& settings, PortServices& services)
      : tunnel_(tunnel),
        path_(path),
        listens_(settings.listen.has_value()),
        carrier_(listens_ ? services.shared_carrier<UdpCarrier>(carrier_key(settings), settings)
                          : std::make_shared<UdpCarrier>(settings, services)) {}

  void start(PacketLink* shared_link) {
    shared_link_ = shared_link;
    carrier_->attach(*this);
  }
  void stop() { carrier_->detach(*this); }

 private:
  class Peer final : public PacketPath {
   public:
    Peer(UdpAttachment& attachment, UdpPeer& peer) : attachment_(attachment), peer_(peer) {
      if (attachment.shared_link_ == nullptr) own_link_ = std::make_unique<PacketLink>(attachment.tunnel_);
      link().set_path(attachment.path_, this);
    }
    ~Peer() override { link().set_path(attachment_.path_, nullptr); }

    [[nodiscard]] PacketLink& link() const { return own_link_ ? *own_link_ : *attachment_.shared_link_; }
    int send(Bytes packet) override {
      const int error = peer_.send(packet);
      if (error == EAGAIN) attachment_.carrier_->wait_for_room();
      return error;
    }
    [[nodiscard]] std::size_t packet_limit(bool /*is_congested*/) const override {
      return attachment_.tunnel_.settings().mtu - (peer_.addresses().front().is_v4() ? 28 : 48);
    }
    [[nodiscard]] const std::string& peer_name() const override { return peer_.name(); }

    std::uint16_t last_port = 0;

   private:
    UdpAttachment& attachment_;
    UdpPeer& peer_;
    std::unique_ptr<PacketLink> own_link_;
  };

  [[nodiscard]] PortHost& port_host() const override { return tunnel_; }
  [[nodiscard]] std::string_view protocol_name() const override { return tunnel_.settings().protocol->name; }

  void add_peer(UdpPeer& peer) override {
    const Peer& added = peers_.try_emplace(&peer, *this, peer).first->second;
    // Ping at once in two cases. Without "listen", the peer learns our address only from our first datagram. With
    // redundant paths, the ping measures the clock offset, so that frames get their ages sooner.
    if (!listens_ || shared_link_ != nullptr) added.link().ping();
  }

  void remove_peer(const UdpPeer& peer) override { peers_.erase(&peer); }

  [[nodiscard]] bool is_dead(const UdpPeer& peer) const override {
    const auto found = peers_.find(&peer);
    return found == peers_.end() || found->second.link().is_dead(path_);
  }

  bool parse(Bytes datagram, std::size_t cut_off) override { return tunnel_.parse(datagram, cut_off); }

  [[nodiscard]] std::string why_not_parsed() const override {
    return wrong_protocol(tunnel_.packet(), *tunnel_.settings().protocol);
  }

  [[nodiscard]] bool is_from(const UdpPeer& peer, const Address& sender) const override {
    return peers_.at(&peer).link().recognises_datagram(sender.ip == peer.addresses().front().ip);
  }

  // If a listed peer's source port changes, the peer has restarted.
  void deliver(const UdpPeer& peer, const Address& sender, TimePoint when) override {
    Peer& known = peers_.at(&peer);
    if (std::exchange(known.last_port, sender.port) != sender.port && !peer.is_learned())
      known.link().restart_sequence();
    known.link().take(path_, when);
  }

  void resume() override {
    for (const auto& entry : peers_) entry.second.link().wake();
  }

  // A shared link has its own health timer, because its checks must run even while a path has no socket yet.
  void check_health() override {
    if (shared_link_ != nullptr) return;
    for (const auto& entry : peers_) {
      entry.second.link().check_health();
      entry.second.link().ping();
    }
    tunnel_.publish_events();
    tunnel_.publish_health();
  }

  Tunnel& tunnel_;
  std::size_t path_;
  bool listens_;
  std::shared_ptr<UdpCarrier> carrier_;
  PacketLink* shared_link_ = nullptr;
  std::map<const UdpPeer*, Peer> peers_;
};

class UdpTunnel final : public Tunnel {
 public:
  UdpTunnel(const UdpSettings& settings, PortServices& services) : Tunnel(settings.tunnel, services.forwarding) {
    for (const UdpCarrierSettings& carrier : settings.carriers)
      attachments_.emplace_back(*this, attachments_.size(), carrier, services);
  }

 private:
  void start() override {
    if (attachments_.size() > 1) shared_link_.emplace(*this).check_health_regularly();
    for (UdpAttachment& attachment : attachments_) attachment.start(shared_link_ ? &*shared_link_ : nullptr);
  }

  void stop() override {
    for (UdpAttachment& attachment : attachments_) attachment.stop();
    shared_link_.reset();
  }

  std::optional<PacketLink> shared_link_;
  std::list<UdpAttachment> attachments_;
};

}  // namespace

PortDefinition define_port(const UdpSettings& settings) {
  const Protocol& protocol = *settings.tunnel.protocol;
  const bool is_shared = protocol.has_numbered_buses;
  const std::string key = tunnel_key(settings);
  PortTraits traits{
      .has_peers = true,
      .waits_for_peers = std::ranges::all_of(settings.carriers, [](const auto& one) { return one.peers.empty(); }),
      .protocol = protocol.name,
      .can_carry = protocol.can_carry,
      .delay_without_bus = settings.tunnel.batch};
  if (is_shared) traits.claims = {claim_of_bus(key, settings.bus)};
  std::vector<std::string> ends;
  for (const UdpCarrierSettings& carrier : settings.carriers) {
    if (carrier.peers.size() == 1 || carrier.listen)
      ends.push_back((carrier.peers.size() == 1 ? carrier.peers.front() : *carrier.listen).text());
    if (!carrier.listen) continue;
    traits.listening.push_back({.address = *carrier.listen,
                                .socket_type = SOCK_DGRAM,
                                .channel = is_shared ? std::to_string(settings.bus) : "",
                                .guard = key,
                                .guard_keys = "all the tunnel's keys but 'bus'",
                                .access_advice = carrier.learn && allows_everyone(carrier.allow) ? "add 'allow'" : ""});
  }
  traits.leads_to = join(ends);
  return {std::move(traits), [settings, key, is_shared](PortServices& services) {
            return make_bus_port(is_shared ? services.shared_carrier<UdpTunnel>(key, settings)
                                           : std::make_shared<UdpTunnel>(settings, services),
                                 settings.bus);
          }};
}

}  // namespace canroute
