#include "transports/carriers/tcp_carrier.h"

#include <fmt/core.h>
#include <netinet/in.h>
#include <netinet/tcp.h>

#include "text/units.h"
#include "transports/carriers/tcp_state.h"

namespace canroute {
namespace {

constexpr std::ptrdiff_t kMaxProtocolHandshakes = 32;
constexpr Duration kHealthPeriod = 500ms;
// Only a connection that lasted this long resets the back-off for reconnecting.
constexpr Duration kStableConnectionTime = 1s;

// Makes the kernel probe an idle connection, and close it after about `timeout` without an answer.
void enable_keepalive(int fd, Duration timeout) {
  const int seconds = static_cast<int>(std::chrono::ceil<std::chrono::seconds>(timeout).count());
  const int interval = std::max(1, seconds / 10);
  set_option(fd, SOL_SOCKET, SO_KEEPALIVE, 1);
  set_option(fd, IPPROTO_TCP, TCP_KEEPIDLE, interval);
  set_option(fd, IPPROTO_TCP, TCP_KEEPINTVL, interval);
  set_option(fd, IPPROTO_TCP, TCP_KEEPCNT, std::max(1, seconds / interval - 1));
}

}  // namespace

Listening listening_of(const TcpCarrierSettings& carrier, const std::string& channel) {
  const bool is_open = allows_everyone(carrier.allow) && !(carrier.tls && carrier.tls->verifies_peer());
  return {.address = carrier.address,
          .channel = channel,
          .guard = networks_text(carrier.allow) + (carrier.tls ? carrier.tls->fingerprint() : ""),
          .guard_keys = "'allow' and 'tls'",
          .access_advice = is_open ? "add 'allow' or 'tls'" : ""};
}

// One attached port, as its connections see it.
class TcpCarrier::Channel final : public ConnectionOwner {
 public:
  Channel(TcpCarrier& carrier, PortHost& host, const TcpChannelSettings& settings)
      : host(host), settings(settings), carrier_(carrier) {}

  [[nodiscard]] PortHost& port_host() const override { return host; }
  [[nodiscard]] const ConnectionSettings& connection_settings() const override { return settings.connection; }
  void established(Connection& connection) override { carrier_.established(connection, *this); }
  void ended(Connection& connection, const std::string& cause) override { carrier_.ended(connection, *this, cause); }

  ConnectionOwner* hand_over(Connection& connection, std::string_view name) override {
    const auto found =
        std::ranges::find_if(carrier_.channels_, [&](const Channel& other) { return other.settings.name == name; });
    return found == carrier_.channels_.end() ? nullptr : carrier_.find(connection)->channel = &*found;
  }

  PortHost& host;
  const TcpChannelSettings& settings;
  bool stalled = false;

 private:
  TcpCarrier& carrier_;
};

TcpCarrier::TcpCarrier(TcpCarrierSettings settings, PortServices& services)
    : OnBothThreads(services), settings_(std::move(settings)) {
  const OnStream on_stream = [this](std::shared_ptr<Stream> stream, const Address& peer, std::string problem) {
    on_forwarding([=, this, stream = std::move(stream), problem = std::move(problem)] {
      stream ? adopt(stream, peer) : report_failure(channels_.front(), peer, problem);
    });
  };
  if (settings_.is_tcp_client) {
    stream_connector_ = std::make_unique<StreamConnector>(services.control, settings_, on_stream);
  } else {
    listener_ = std::make_unique<StreamListener>(services.control, services.sockets, settings_, on_stream);
  }
}

TcpCarrier::~TcpCarrier() = default;

void TcpCarrier::attach(PortHost& host, const TcpChannelSettings& settings) {
  assert(channels_.empty() || (listener_ && !settings.name.empty()));
  const Channel& channel = channels_.emplace_back(*this, host, settings);
  if (listening_) report_listening(channel);
  if (channels_.size() > 1) return;
  set_journal(&host);
  on_control([this, limit = settings.connection.handshake_timeout] {
    if (stream_connector_) return stream_connector_->start(limit);
    listener_->start(limit, control_journal(), [this] {
      on_forwarding([this] {
        if (std::exchange(listening_, true)) return;
        for (const Channel& attached : channels_) report_listening(attached);
      });
    });
  });
}

void TcpCarrier::detach(const PortHost& host) {
  peers_.remove_if([&](const Peer& peer) { return &peer.channel->host == &host; });
  channels_.remove_if([&](const Channel& channel) { return &channel.host == &host; });
  set_journal(channels_.empty() ? nullptr : &channels_.front().host);
  if (!channels_.empty()) return;
  health_timer_.cancel();
  if (listener_) on_control([this] { listener_->stop(); });
}

std::vector<std::string> TcpCarrier::channel_names() const {
  std::vector<std::string> names;
  for (const Channel& channel : channels_) names.push_back(channel.settings.name);
  std::ranges::sort(names);
  return names;
}

void TcpCarrier::report_listening(const Channel& channel) const {
  channel.host.info(fmt::format("listening on TCP {} ({}{})", settings_.address.text(),
                                channel.settings.connection.protocol->name, settings_.tls ? ", TLS" : ""));
}

std::list<TcpCarrier::Peer>::iterator TcpCarrier::find(const Connection& connection) {
  const auto found = std::ranges::find(peers_, &connection, [](const Peer& peer) { return peer.connection.get(); });
  assert(found != peers_.end());
  return found;
}

void TcpCarrier::adopt(const std::shared_ptr<Stream>& stream, const Address& peer) {
  const auto is_in_handshake = [](const Peer& old) { return !old.connection->is_established(); };
  if (std::ranges::count_if(peers_, is_in_handshake) >= kMaxProtocolHandshakes) {
    const auto oldest = std::ranges::find_if(peers_, is_in_handshake);
    ended(*oldest->connection, *oldest->channel, "too many unfinished handshakes, so the oldest was closed");
  }
  Channel& channel = channels_.front();
  peers_.emplace_back(Peer{std::make_unique<Connection>(loop(), channel, stream, peer), &channel}).connection->start();
}

void TcpCarrier::established(Connection& connection, Channel& channel) {
  const auto is_its_peer = [&](const Peer& peer) {
    return peer.channel == &channel && peer.connection->is_established();
  };
  if (std::cmp_greater_equal(std::ranges::count_if(peers_, is_its_peer), channel.settings.max_peers)) {
    return connection.fail(
        fmt::format("the port has reached its limit of {} peers; raise 'max_peers'", channel.settings.max_peers));
  }
  enable_keepalive(connection.stream()->fd(), channel.settings.timeout);
  established_at_ = loop().scheduler().now();
  channel.host.condition().count(TunnelEvent::kConnected);
  health_timer_.no_later_than(established_at_ + kHealthPeriod);
  connect_log_.report(
      channel.host, Severity::kInfo,
      stream_connector_ ? "connected to " + settings_.address.text() : connection.peer().text() + " connected");
}

void TcpCarrier::ended(Connection& connection, Channel& channel, const std::string& cause) {
  const bool was_established = connection.is_established();
  const bool was_stable = was_established && loop().scheduler().now() - established_at_ >= kStableConnectionTime;
  const Address peer = connection.peer();
  peers_.erase(find(connection));
  if (!was_established) {
    report_failure(channel, peer, cause);
  } else if (!stream_connector_) {
    channel.host.info(fmt::format("the connection from {} ended: {}", peer.text(), cause));
  } else {
    // A connection that keeps failing in the same way is logged once, not after every reconnect.
    if (was_stable) failure_log_.clear();
    if (was_stable || cause != last_cause_) connect_log_.clear();
    failure_log_.report(channel.host, Severity::kWarning,
                        fmt::format("the connection to {} ended: {}", settings_.address.text(), cause));
    last_cause_ = cause;
  }
  if (stream_connector_) on_control([this, was_stable] { stream_connector_->reconnect(was_stable); });
}

void TcpCarrier::report_failure(Channel& channel, const Address& peer, const std::string& problem) {
  if (stream_connector_) {
    connect_log_.clear();
    return failure_log_.report(
        channel.host, Severity::kWarning,
        fmt::format("cannot connect to {}: {}; trying again", settings_.address.text(), problem));
  }
  channel.host.condition().count(TunnelEvent::kRefused);
  failure_log_.report(
      channel.host, Severity::kWarning,
      fmt::format("rejected a connection from {}: {}", peer == Address{} ? "a peer" : peer.host(), problem));
}

// Detects dead peers on busy connections; TCP keep-alive covers idle ones. TCP_USER_TIMEOUT is not used, because it
// would also disconnect a live peer that only sends and never reads. Here a peer is dead only if retransmissions or
// probes go unanswered.
void TcpCarrier::check_health() {
  const TimePoint now = loop().scheduler().now();
  for (Channel& channel : channels_) {
    PortCondition& condition = channel.host.condition();
    condition.round_trip = {};
    bool stalled = false;
    for (Peer& peer : peers_) {
      if (peer.channel != &channel) continue;
      const int fd = peer.connection->stream()->fd();
      const TcpState state = tcp_state(fd);
      condition.round_trip = std::max(condition.round_trip, state.round_trip);
      stalled = stalled || peer.connection->stalled_since(now - 1s);
      peer.unanswered_since = state.unanswered ? std::min(peer.unanswered_since, now) : kNever;
      if (state.since_last_ack >= channel.settings.timeout && peer.unanswered_since < now) {
        // Reset the connection, or the kernel would deliver the stale bytes later.
        set_option(fd, SOL_SOCKET, SO_LINGER, linger{1, 0});
        peer.connection->fail("the peer has not responded for " + duration_text(channel.settings.timeout));
      }
    }
    // An SLCAN session sets the same flag for its own faults, so overwrite it only when our value changes.
    if (std::exchange(channel.stalled, stalled) != stalled) condition.stalled = stalled;
  }
  if (!peers_.empty()) health_timer_.after(kHealthPeriod);
}

}  // namespace canroute
