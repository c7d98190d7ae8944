// The control thread's half of a TCP carrier. Accepting, connecting and the TLS handshake happen here, so that they
// cannot delay a frame.
#pragma once

#include <list>

#include "time/backoff.h"
#include "transports/carriers/tls.h"
#include "transports/io/tcp_sockets.h"

namespace canroute {

struct TcpCarrierSettings {
  Endpoint address;
  bool is_tcp_client = false;  // True for a client, false for a server.
  std::vector<Network> allow;
  std::shared_ptr<TlsContext> tls;
};

// Receives a stream that is ready for its protocol. After a failure, `stream` is null and `problem` says why.
using OnStream = std::function<void(std::shared_ptr<Stream> stream, const Address& peer, std::string problem)>;

// Sets up one stream within a time limit, including its TLS handshake. Calls `done` once, and never from the
// constructor. `done` may destroy the Handshake.
class Handshake {
 public:
  // If `socket` is empty, first connects to `peer`.
  Handshake(ControlLoop& loop, TlsContext* tls, Descriptor socket, Address peer, Duration limit, OnStream done);

 private:
  void begin(Descriptor socket);
  void advance();
  void finish(std::string problem);

  ControlLoop& loop_;
  TlsContext* context_;
  std::shared_ptr<Stream> stream_;
  std::shared_ptr<TlsStream> tls_;
  Address peer_;
  OnStream done_;
  std::optional<TcpConnector> connector_;
  std::optional<ControlWatch> watch_;
  ControlTimer deadline_;
};

class StreamListener {
 public:
  // Throws std::runtime_error if the listening address cannot be bound.
  StreamListener(ControlLoop& loop, ListenSockets& sockets, const TcpCarrierSettings& settings, OnStream on_stream);
  void start(Duration handshake_limit, Journal& journal, std::function<void()> on_listening);
  void stop();

 private:
  void start_handshake(Descriptor socket, const Address& peer, Duration limit);

  ControlLoop& loop_;
  const TcpCarrierSettings& settings_;
  OnStream on_stream_;
  TcpAcceptor acceptor_;
  std::list<std::optional<Handshake>> handshakes_;
};

class StreamConnector {
 public:
  StreamConnector(ControlLoop& loop, const TcpCarrierSettings& settings, OnStream on_stream);
  // Keeps trying until it is connected, and resolves the host name again for each attempt.
  void start(Duration handshake_limit);
  // Connects again after a delay. The delay is short if the last connection was stable, and otherwise grows each time.
  void reconnect(bool was_stable);

 private:
  void resolve_and_connect();
  void try_next(std::string problem);

  ControlLoop& loop_;
  const TcpCarrierSettings& settings_;
  OnStream on_stream_;
  Duration handshake_limit_{};
  Resolver resolver_;
  std::vector<Address> untried_;
  std::optional<Handshake> handshake_;
  Backoff backoff_{100ms, 2s};
  ControlTimer timer_;
};

}  // namespace canroute
