// A TCP server or client with its `allow` list, its TLS and its connections.
//
// Ports attach to a carrier, and several ports can share a listening carrier. Each attached port is a channel. A new
// connection belongs to the first port until the peer selects another channel by name, as a socketcand client does with
// "open". The carrier runs while any port is attached. It is constructed and destroyed on the control thread, and its
// functions are for the forwarding thread.
#pragma once

#include "transports/carriers/tcp_setup.h"
#include "transports/links/connection.h"
#include "transports/services.h"

namespace canroute {

// One port's settings for its connections.
struct TcpChannelSettings {
  std::string name;  // Empty in a protocol that has no channels.
  ConnectionSettings connection;
  std::size_t max_peers = 16;
  Duration timeout = 3s;
};

// The entry in PortTraits::listening for a port that listens with this carrier.
Listening listening_of(const TcpCarrierSettings& carrier, const std::string& channel);

class TcpCarrier final : private OnBothThreads {
 public:
  // Throws std::runtime_error if the listening address cannot be bound.
  TcpCarrier(TcpCarrierSettings settings, PortServices& services);
  ~TcpCarrier();

  // Both arguments must stay valid until the port is detached.
  void attach(PortHost& host, const TcpChannelSettings& settings);
  // Closes the port's connections.
  void detach(const PortHost& host);
  [[nodiscard]] std::vector<std::string> channel_names() const;

 private:
  class Channel;
  struct Peer {
    std::unique_ptr<Connection> connection;
    Channel* channel;
    TimePoint unanswered_since = kNever;
  };

  std::list<Peer>::iterator find(const Connection& connection);
  void adopt(const std::shared_ptr<Stream>& stream, const Address& peer);
  void established(Connection& connection, Channel& channel);
  void ended(Connection& connection, Channel& channel, const std::string& cause);
  void report_failure(Channel& channel, const Address& peer, const std::string& problem);
  void report_listening(const Channel& channel) const;
  void check_health();

  TcpCarrierSettings settings_;
  std::list<Channel> channels_;
  std::list<Peer> peers_;
  bool listening_ = false;
  TimePoint established_at_;
  StateLog connect_log_;
  StateLog failure_log_;
  std::string last_cause_;
  Timer health_timer_{loop().scheduler(), [this] { check_health(); }};
  // Control thread. Exactly one of these two is set.
  std::unique_ptr<StreamListener> listener_;
  std::unique_ptr<StreamConnector> stream_connector_;
};

}  // namespace canroute
