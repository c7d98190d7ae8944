// A TCP listener or client with its `allow` list, its TLS and its connections.
//
// Ports attach to a carrier, and several can share one that listens. A new connection belongs to the first port until
// its protocol names another port's channel. The carrier runs while any port is attached. It is made and destroyed on
// the control thread, and its functions are for the forwarding thread.
#pragma once

#include "transports/carriers/tcp_setup.h"
#include "transports/links/connection.h"
#include "transports/services.h"

namespace canroute {

// What one port wants of its connections.
struct TcpChannelSettings {
  std::string name;  // Empty in a protocol that has no channels.
  ConnectionSettings connection;
  std::size_t max_peers = 16;
  Duration timeout = 3s;
};

// What a port with this listener declares.
Listening listening_of(const TcpCarrierSettings& carrier, const std::string& channel);

class TcpCarrier final : private OnBothThreads {
 public:
  // Throws std::runtime_error if the address cannot be had.
  TcpCarrier(TcpCarrierSettings settings, PortServices& services);
  ~TcpCarrier();

  // Both arguments must stay until the port is detached.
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
  StateLog arrivals_;
  StateLog failures_;
  std::string last_cause_;
  Timer health_timer_{loop().scheduler(), [this] { check_health(); }};
  // Control thread. One of the two exists.
  std::unique_ptr<StreamListener> listener_;
  std::unique_ptr<Dialer> dialer_;
};

}  // namespace canroute
