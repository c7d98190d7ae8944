// A UDP port: one socket, and the peers that are listed or have made themselves known.
#include <fmt/core.h>

#include <list>

#include "can/token_bucket.h"
#include "transports/backoff.h"
#include "transports/io/receive_batch.h"
#include "transports/io/resolver.h"
#include "transports/open_port.h"
#include "transports/tunnel/udp_peer.h"

namespace canroute {
namespace {

constexpr std::size_t kDatagramsPerRead = 8;
constexpr std::size_t kJumboDatagram = 9216;
constexpr std::size_t kDatagramFramesPerFlush = 64;
constexpr Duration kLookUpPeriod = 30s;

class UdpPort final : public TwoThreadPort {
 public:
  UdpPort(const UdpSettings& settings, PortServices& services)
      : TwoThreadPort(services),
        settings_(settings),
        bound_(settings.tunnel.listen ? services.sockets.bind(*settings.tunnel.listen, SOCK_DGRAM) : any_udp_socket()),
        batch_(kDatagramsPerRead, std::max(settings.mtu, kJumboDatagram), true),
        resolver_(services.control) {
    ReceiveStamps::enable(fd());
    enlarge_receive_buffer(fd());
    overflows_seen_ = socket_memory(fd()).dropped;
    // With one peer a small buffer keeps the backlog in our queue. With more, an unreachable one would fill it for all.
    const bool one_peer = settings.peers.size() == 1 && !settings.learn;
    set_option(fd(), SOL_SOCKET, SO_SNDBUF, one_peer ? static_cast<int>(4 * settings.mtu) : 4 << 20);
    frames_.reserve(std::max(settings.mtu, kJumboDatagram) / 5 + 1);
  }

  void start(PortHost& host) override {
    set_host(&host);
    Watch& watch = watch_.emplace(
        loop(), fd(), [this] { read(); },
        [this] {
          for (UdpPeer& peer : peers_) peer.wake();
        });
    socket_ = std::make_unique<UdpSocket>(UdpSocket{settings_, loop(), host, watch, fd(), bound_.family,
                                                    std::vector<std::uint8_t>(settings_.mtu + kMaxRecordSize)});
    if (const auto& listen = settings_.tunnel.listen) {
      host.info(fmt::format("listening on UDP {} ({})", listen->text(), settings_.tunnel.protocol->name));
    }
    for (const Endpoint& endpoint : settings_.peers) {
      UdpPeer& peer = peers_.emplace_back(*socket_, endpoint.text(), false);
      if (const auto number = Address::from_number(endpoint.host, endpoint.port)) {
        take_resolution(peer, {{*number}, ""});
      } else {
        on_control([this, &peer, &endpoint] { names_.emplace_back(*this, peer, endpoint); });
      }
    }
    health_timer_.after(health_period());
  }

  void stop() override {
    peers_.clear();
    watch_.reset();
    health_timer_.cancel();
    set_host(nullptr);
  }

 private:
  // Keeps one peer's name resolved. Control thread.
  struct Name {
    Name(UdpPort& port, UdpPeer& peer, const Endpoint& endpoint)
        : timer(port.services().control.scheduler(), [this, &port, &peer, &endpoint] {
            port.resolver_.look_up(endpoint, [this, &port, &peer](const Resolution& resolution) {
              if (!resolution.addresses.empty()) backoff.reset();
              timer.after(resolution.addresses.empty() ? backoff.next() : kLookUpPeriod);
              port.on_forwarding([&port, &peer, resolution] { port.take_resolution(peer, resolution); });
            });
          }) {
      timer.after(0s);
    }
    Backoff backoff{500ms, 5s};
    Timer timer;
  };

  [[nodiscard]] int fd() const { return bound_.own.get(); }
  [[nodiscard]] Duration health_period() const { return std::min<Duration>(settings_.tunnel.timeout / 3, 1s); }

  void take_resolution(UdpPeer& peer, Resolution resolution) {
    if (bound_.family == AF_INET)
      std::erase_if(resolution.addresses, [](const Address& address) { return !address.is_v4(); });
    const auto local = settings_.tunnel.listen ? Address::from_number(settings_.tunnel.listen->host, 0) : std::nullopt;
    if (local && !local->is_v4() && *local != Address{})
      std::erase_if(resolution.addresses, std::mem_fn(&Address::is_v4));
    if (resolution.addresses.empty() && resolution.problem.empty()) {
      resolution.problem = peer.name() + " has no address of the family that 'listen' has; listen on [::] for both";
    }
    if (!resolution.problem.empty()) return name_problems_.report(host(), Severity::kWarning, resolution.problem);
    const bool is_first = peer.addresses().empty();
    peer.set_addresses(resolution.addresses);
    if (is_first && !settings_.tunnel.listen) peer.ping();  // Nobody can reach us before we have spoken.
  }

  void read() {
    const int count = batch_.receive(fd(), loop().scheduler().now());
    if (count <= 0) return;
    stamps_.refresh(loop().refresh_now());
    std::size_t routed = 0;
    for (int i = 0; i < count; ++i) {
      const Address sender = batch_.sender(i);
      const TimePoint when = stamps_.of(batch_.header(i));
      const Datagram datagram = read_datagram(*settings_.tunnel.protocol, batch_.bytes(i), frames_);
      UdpPeer* peer = peer_for(sender, datagram, batch_.bytes(i));
      if (peer == nullptr || !peer->take(datagram, batch_.bytes(i), sender, when)) continue;
      if (datagram.malformed > 0) host().lost(DropReason::kMalformed, datagram.malformed);
      for (const Frame& frame : frames_) {
        host().received(frame, when, peer->backlog());
        if (++routed % kDatagramFramesPerFlush == 0) host().flush();
      }
    }
  }

  template <typename Test>
  UdpPeer* find_peer(Test test) {
    const auto found = std::ranges::find_if(peers_, test);
    return found == peers_.end() ? nullptr : &*found;
  }

  // A listed peer is known by its host alone, as in cannelloni, since many send from another port than they listen on.
  UdpPeer* peer_for(const Address& sender, const Datagram& datagram, Bytes bytes) {
    UdpPeer* peer = find_peer(
        [&](const UdpPeer& one) { return std::ranges::find(one.addresses(), sender) != one.addresses().end(); });
    if (peer == nullptr) {
      peer = find_peer([&](const UdpPeer& one) {
        return !one.is_learned() &&
               std::ranges::find(one.addresses(), sender.ip, &Address::ip) != one.addresses().end();
      });
    }
    if (peer == nullptr && !settings_.learn) return refuse(sender, [] { return "it is not this port's peer"; });
    if (peer == nullptr && !allows(settings_.tunnel.allow, sender))
      return refuse(sender, [] { return "it is not in 'allow'"; });
    if (!datagram.valid) {
      host().lost(DropReason::kMalformed, 1);
      return refuse(sender, [&] { return wrong_protocol(bytes, *settings_.tunnel.protocol); });
    }
    return peer != nullptr ? peer : learn(sender, datagram);
  }

  UdpPeer* learn(const Address& sender, const Datagram& datagram) {
    UdpPeer* peer = find_peer([&](const UdpPeer& one) { return one.has_moved_to(sender, datagram); });
    if (peer != nullptr) {
      host().info(fmt::format("{} has moved to {}", peer->addresses().front().text(), sender.text()));
    } else {
      const auto full = [this] { return peers_.size() - settings_.peers.size() >= settings_.tunnel.max_peers; };
      // A peer that has restarted comes back on another port, and should not wait for its own old entry to expire.
      const TimePoint quiet = loop().scheduler().now() - settings_.tunnel.timeout;
      if (full())
        forget_if([&](const UdpPeer& old) {
          return old.is_dead() || (old.addresses().front().ip == sender.ip && old.last_heard() < quiet);
        });
      if (full()) return refuse(sender, [] { return "the port has all its peers already; raise 'max_peers'"; });
      peer = &peers_.emplace_back(*socket_, sender.text(), true);
      host().info(sender.text() + " joined");
    }
    peer->set_addresses({sender});
    return peer;
  }

  template <typename Test>
  void forget_if(Test test) {
    peers_.remove_if([&](const UdpPeer& peer) {
      const bool goes = peer.is_learned() && test(peer);
      if (goes) host().info(peer.name() + " is forgotten after its silence");
      return goes;
    });
  }

  template <typename Cause>
  UdpPeer* refuse(const Address& sender, Cause cause) {
    host().condition().count(TunnelEvent::kRefused);
    if (std::exchange(last_refused_, sender.ip) != sender.ip &&
        refusal_lines_.admit({10s, 5}, loop().scheduler().now())) {
      host().warn(fmt::format("ignoring datagrams from {}: {}", sender.host(), cause()));
    }
    return nullptr;
  }

  void check_health() {
    health_timer_.repeat(health_period());
    const TimePoint now = loop().scheduler().now();
    forget_if([&](const UdpPeer& peer) { return now - peer.last_heard() > settings_.expiry; });
    Duration slowest{};
    bool any_dead = false;
    for (UdpPeer& peer : peers_) {
      peer.check_health();
      peer.ping();
      slowest = std::max(slowest, peer.round_trip());
      any_dead = any_dead || (peer.is_dead() && !peer.is_learned());
    }
    host().condition().round_trip = slowest;
    const std::uint32_t dropped = socket_memory(fd()).dropped;
    host().lost(DropReason::kRxOverflow, dropped - std::exchange(overflows_seen_, dropped));
    if (!any_dead) return;
    on_control([this] {  // It may have a new address.
      for (Name& name : names_) {
        if (name.timer.armed()) name.timer.no_later_than(services().control.scheduler().now() + 2s);
      }
    });
  }

  UdpSettings settings_;
  BoundSocket bound_;
  ReceiveStamps stamps_;
  ReceiveBatch batch_;
  std::vector<Frame> frames_;
  std::optional<Watch> watch_;
  std::unique_ptr<UdpSocket> socket_;
  std::list<UdpPeer> peers_;
  std::uint32_t overflows_seen_ = 0;
  std::array<std::uint8_t, 16> last_refused_{};
  TokenBucket refusal_lines_;
  StateLog name_problems_;
  Timer health_timer_{loop().scheduler(), [this] { check_health(); }};
  // Control thread.
  std::list<Name> names_;
  Resolver resolver_;
};

}  // namespace

std::unique_ptr<Port> make_port(const UdpSettings& settings, PortServices& services) {
  return std::make_unique<UdpPort>(settings, services);
}

}  // namespace canroute
