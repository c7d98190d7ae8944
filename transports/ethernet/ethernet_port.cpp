#include "transports/ethernet/ethernet_port.h"

#include <fmt/core.h>

#include "text/text.h"
#include "transports/ethernet/packet_socket.h"
#include "transports/io/receive_batch.h"
#include "transports/tunnel/packet_link.h"

namespace canroute {
namespace {

constexpr std::size_t kEthernetFramesPerRead = 8;
constexpr Duration kInterfacePollPeriod = 500ms;

class EthernetTunnel final : public Tunnel, private PacketPath {
 public:
  EthernetTunnel(const EthernetSettings& settings, PortServices& services)
      : Tunnel(settings.tunnel, services.forwarding),
        ethernet_settings_(settings),
        peer_name_(settings.peer.text()),
        socket_(ethernet_settings_),
        batch_(kEthernetFramesPerRead, PacketSocket::kHeaderSize + settings.tunnel.largest_packet, false) {}

 private:
  void start() override {
    watch_.emplace(
        loop(), socket_.fd(), [this] { read(); },
        [this] {
          if (link_) link_->wake();
        });
    check_interface();
  }

  void stop() override {
    link_.reset();
    watch_.reset();
    interface_timer_.cancel();
  }

  void check_interface() {
    interface_timer_.after(kInterfacePollPeriod);
    lost(DropReason::kRxOverflow, socket_.take_overflows());
    const char* problem = socket_.follow_interface();
    if (std::exchange(problem_, problem) == problem && link_.has_value() == (problem == nullptr)) return;
    if (problem != nullptr) {
      link_.reset();
      return warn(fmt::format("{} {}; waiting for it", ethernet_settings_.interface, problem));
    }
    info(fmt::format("{} is up (ieee1722 to {})", ethernet_settings_.interface, peer_name_));
    link_.emplace(*this).set_path(0, this);
    link_->ping();
    link_->check_health_regularly();
  }

  // IEEE 1722 also carries audio and video under this EtherType, so an Ethernet frame that we cannot parse is not
  // counted as malformed.
  void read() {
    const int count = batch_.receive(socket_.fd(), scheduler().now());
    if (count > 0) stamps_.refresh(loop().refresh_now());
    if (count > 0 && !link_) check_interface();
    for (int i = 0; i < count; ++i) {
      const Bytes frame = batch_.bytes(i);
      const std::size_t size = ethernet_settings_.peer.bytes.size();
      if (!link_ || !std::ranges::equal(frame.subspan(ethernet_settings_.peer.is_group() ? 0 : size, size),
                                        ethernet_settings_.peer.bytes)) {
        condition().count(TunnelEvent::kRefused);
      } else if (!parse(frame.subspan(PacketSocket::kHeaderSize), batch_.full_size(i) - frame.size())) {
        condition().count(TunnelEvent::kOtherType);
      } else {
        link_->take(0, stamps_.of(batch_.header(i)));
      }
    }
  }

  int send(Bytes packet) override {
    const int error = socket_.send(packet);
    if (error == EAGAIN && watch_) watch_->want_write();
    return error;
  }
  [[nodiscard]] std::size_t packet_limit(bool /*is_congested*/) const override { return settings().mtu; }
  [[nodiscard]] const std::string& peer_name() const override { return peer_name_; }

  EthernetSettings ethernet_settings_;
  std::string peer_name_;
  PacketSocket socket_;
  ReceiveTimestamps stamps_;
  ReceiveBatch batch_;
  std::optional<Watch> watch_;
  std::optional<PacketLink> link_;
  const char* problem_ = nullptr;
  Timer interface_timer_{scheduler(), [this] { check_interface(); }};
};

}  // namespace

std::string MacAddress::text() const { return to_hex(bytes, ":"); }

PortDefinition define_port(const EthernetSettings& settings) {
  const std::string destination =
      fmt::format("ethernet {} {} {}", settings.interface, settings.vlan, settings.peer.text());
  const std::string key = fmt::format("{} {} {}", destination, settings.priority ? int{*settings.priority} : -1,
                                      settings.tunnel.fingerprint());
  PortTraits traits{.leads_to = settings.interface + " " + settings.peer.text(),
                    .has_peers = true,
                    .protocol = settings.tunnel.protocol->name,
                    .claims = {claim_of_bus(key, settings.bus)},
                    .can_carry = settings.tunnel.protocol->can_carry,
                    .delay_without_bus = settings.tunnel.batch};
  // Two tunnels to the same peer must have different stream ids. Otherwise each would also receive the pings meant for
  // the other, and conclude that its peer had restarted.
  const std::string stream = settings.tunnel.peer_stream_id ? std::to_string(*settings.tunnel.peer_stream_id) : "";
  traits.claims.push_back(
      {"tunnel", destination + " " + stream, true,
       "leads to the same peer with other settings; make all keys but 'bus' equal, or give each its own 'stream_id'",
       key});
  return {std::move(traits), [settings, key](PortServices& services) {
            return make_bus_port(services.shared_carrier<EthernetTunnel>(key, settings), settings.bus);
          }};
}

}  // namespace canroute
