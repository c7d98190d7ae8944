// The forwarding thread's half of a TCP port: its connections, and the watch on their health.
#include <fmt/core.h>

#include "can/frame_text.h"
#include "transports/io/tcp_state.h"
#include "transports/open_port.h"
#include "transports/tunnel/beacon.h"
#include "transports/tunnel/connection.h"
#include "transports/tunnel/tcp_setup.h"

namespace canroute {

class TcpPort final : public TwoThreadPort, private ConnectionOwner {
 public:
  TcpPort(const TcpSettings& settings, PortServices& services)
      : TwoThreadPort(services),
        settings_(settings),
        for_connections_{settings.tunnel.protocol, !settings.connect,          settings.session,
                         settings.tunnel.batch,    settings.handshake_timeout, settings.send_buffer},
        address_(settings.connect.value_or(settings.tunnel.listen.value_or(Endpoint{}))) {
    const OnStream on_stream = [this](std::shared_ptr<Stream> stream, const Address& peer, std::string problem) {
      on_forwarding([=, this, stream = std::move(stream), problem = std::move(problem)] {
        if (stream) return adopt(stream, peer);
        report_failure(peer, problem);
      });
    };
    if (settings.connect) {
      dialer_ = std::make_unique<Dialer>(services.control, settings_, address_, on_stream);
    } else {
      acceptor_ = std::make_unique<Acceptor>(services.control, settings_, services.sockets.bind(address_, SOCK_STREAM),
                                             on_stream);
    }
  }

  void start(PortHost& host) override {
    set_host(&host);
    host.condition().rates = settings_.session.far_bus.rates;
    if (acceptor_) {
      siblings()[settings_.session.bus] = this;
      host.info(fmt::format("listening on TCP {} ({}{})", address_.text(), settings_.tunnel.protocol->name,
                            settings_.tls ? ", TLS" : ""));
    }
    if (settings_.beacon) beacon_timer_.after(0s);
    on_control([this] { dialer_ ? dialer_->dial() : acceptor_->start(); });
  }

  void stop() override {
    if (acceptor_) siblings().erase(settings_.session.bus);
    connections_.clear();
    health_timer_.cancel();
    beacon_timer_.cancel();
    set_host(nullptr);
  }

 private:
  static constexpr std::size_t kMaxGreeting = 32;
  static constexpr Duration kHealthPeriod = 500ms;
  // A connection that ends sooner has not shown that redialling at once is any use.
  static constexpr Duration kSteadyTime = 1s;

  struct Peer {
    std::unique_ptr<Connection> connection;
    TimePoint unanswered_since = kNever;
  };

  [[nodiscard]] PortHost& port_host() const override { return host(); }
  [[nodiscard]] const ConnectionSettings& connection_settings() const override { return for_connections_; }
  std::map<std::string, TcpPort*, std::less<>>& siblings() { return services().buses[address_.text()]; }

  auto find(const Connection& connection) {
    return std::ranges::find(connections_, &connection, [](const Peer& peer) { return peer.connection.get(); });
  }
  [[nodiscard]] std::size_t established_count() const {
    return static_cast<std::size_t>(
        std::ranges::count_if(connections_, [](const Peer& peer) { return peer.connection->is_established(); }));
  }

  void adopt(const std::shared_ptr<Stream>& stream, const Address& peer) {
    if (connections_.size() - established_count() >= kMaxGreeting) {
      const auto oldest =
          std::ranges::find_if(connections_, [](const Peer& old) { return !old.connection->is_established(); });
      ended(*oldest->connection, "too many handshakes are under way");
    }
    Connection& connection = *connections_
                                  .emplace_back(Peer{std::make_unique<Connection>(
                                      loop(), static_cast<ConnectionOwner&>(*this), stream, peer)})
                                  .connection;
    connection.start();
  }

  void established(Connection& connection) override {
    if (established_count() >= settings_.tunnel.max_peers) {
      return connection.fail(
          fmt::format("the port has its {} peers already; raise 'max_peers'", settings_.tunnel.max_peers));
    }
    established_at_ = loop().scheduler().now();
    host().condition().count(TunnelEvent::kConnected);
    health_timer_.no_later_than(established_at_ + kHealthPeriod);
    arrivals_.report(host(), Severity::kInfo,
                     dialer_ ? "connected to " + address_.text() : connection.peer().text() + " connected");
  }

  void ended(Connection& connection, const std::string& cause) override {
    const bool was_established = connection.is_established();
    const bool had_worked = was_established && loop().scheduler().now() - established_at_ >= kSteadyTime;
    const Address peer = connection.peer();
    connections_.erase(find(connection));
    if (!was_established) {
      report_failure(peer, cause);
    } else if (!dialer_) {
      host().info(fmt::format("{} left: {}", peer.text(), cause));
    } else {
      // A link that keeps failing in the same way is one state, however often it is dialled.
      if (had_worked) failures_.clear();
      if (had_worked || cause != last_cause_) arrivals_.clear();
      failures_.report(host(), Severity::kWarning,
                       fmt::format("the connection to {} ended: {}", address_.text(), cause));
      last_cause_ = cause;
    }
    if (dialer_) on_control([this, had_worked] { dialer_->redial(had_worked); });
  }

  void report_failure(const Address& peer, const std::string& problem) {
    if (dialer_) {
      arrivals_.clear();
      return failures_.report(host(), Severity::kWarning,
                              fmt::format("cannot connect to {}: {}; trying again", address_.text(), problem));
    }
    host().condition().count(TunnelEvent::kRefused);
    failures_.report(host(), Severity::kWarning,
                     fmt::format("turned away {}: {}", peer == Address{} ? "a peer" : peer.host(), problem));
  }

  ConnectionOwner* hand_over(Connection& connection, std::string_view bus) override {
    const auto found = siblings().find(bus);
    if (found == siblings().end()) return nullptr;
    found->second->connections_.splice(found->second->connections_.end(), connections_, find(connection));
    return found->second;
  }

  // Keepalives cover an idle link. TCP_USER_TIMEOUT would cover a busy one, but would also hang up on a live peer that
  // only sends and never reads. So a link is dead here only while something goes unanswered.
  void check_health() {
    const TimePoint now = loop().scheduler().now();
    PortCondition& condition = host().condition();
    condition.round_trip = {};
    bool stalled = false;
    for (Peer& peer : connections_) {
      const int fd = peer.connection->stream()->fd();
      const TcpState state = tcp_state(fd);
      condition.round_trip = std::max(condition.round_trip, state.round_trip);
      stalled = stalled || peer.connection->stalled_since(now - 1s);
      peer.unanswered_since = state.unanswered ? std::min(peer.unanswered_since, now) : kNever;
      if (state.since_last_ack >= settings_.tunnel.timeout && peer.unanswered_since < now) {
        set_option(fd, SOL_SOCKET, SO_LINGER, linger{1, 0});  // Or the kernel would deliver its stale bytes later.
        peer.connection->fail("no answer for " + duration_text(settings_.tunnel.timeout));
      }
    }
    // An adapter's session sets the same flag for faults of its own, so only a change is passed on.
    if (std::exchange(stalled_, stalled) != stalled) condition.stalled = stalled;
    if (!connections_.empty()) health_timer_.after(kHealthPeriod);
  }

  void announce() {
    beacon_timer_.repeat(3s);
    std::vector<std::string> names;
    for (const auto& sibling : siblings()) names.push_back(sibling.first);
    on_control([this, names] {
      const auto target =
          settings_.beacon ? Address::from_number(settings_.beacon->host, settings_.beacon->port) : std::nullopt;
      const std::string problem = target ? send_beacon(*target, address_, names) : "";
      if (!problem.empty())
        beacon_problems_.report(control_journal(), Severity::kWarning, "cannot send the beacon: " + problem);
    });
  }

  TcpSettings settings_;
  ConnectionSettings for_connections_;
  Endpoint address_;
  std::list<Peer> connections_;
  TimePoint established_at_;
  bool stalled_ = false;
  StateLog arrivals_;
  StateLog failures_;
  std::string last_cause_;
  Timer health_timer_{loop().scheduler(), [this] { check_health(); }};
  Timer beacon_timer_{loop().scheduler(), [this] { announce(); }};
  // Control thread.
  std::unique_ptr<Acceptor> acceptor_;
  std::unique_ptr<Dialer> dialer_;
  StateLog beacon_problems_;
};

std::unique_ptr<Port> make_port(const TcpSettings& settings, PortServices& services) {
  return std::make_unique<TcpPort>(settings, services);
}

}  // namespace canroute
