// The control thread's half of a TCP carrier: accepts or dials, and does the TLS handshake, so that none of it can
// delay a frame.
#pragma once

#include <list>

#include "time/backoff.h"
#include "transports/carriers/tls.h"
#include "transports/io/tcp_sockets.h"

namespace canroute {

struct TcpCarrierSettings {
  Endpoint address;
  bool dials = false;  // Otherwise it listens.
  std::vector<Network> allow;
  std::shared_ptr<TlsContext> tls;
};

// A stream that is ready for its protocol, or with a null stream, why there is none.
using OnStream = std::function<void(std::shared_ptr<Stream> stream, const Address& peer, std::string problem)>;

// Takes a connection as far as a usable stream within a time limit. Calls back once, later, as its last act.
class Handshake {
 public:
  // With an empty `socket`, it first connects to `peer`.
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
  // Throws std::runtime_error if the address cannot be had.
  StreamListener(ControlLoop& loop, ListenSockets& sockets, const TcpCarrierSettings& settings, OnStream on_stream);
  void start(Duration handshake_limit, Journal& journal, std::function<void()> on_listening);
  void stop();

 private:
  void greet(Descriptor socket, const Address& peer, Duration limit);

  ControlLoop& loop_;
  const TcpCarrierSettings& settings_;
  OnStream on_stream_;
  TcpAcceptor acceptor_;
  std::list<std::optional<Handshake>> handshakes_;
};

class Dialer {
 public:
  Dialer(ControlLoop& loop, const TcpCarrierSettings& settings, OnStream on_stream);
  // Keeps trying until it has a stream, and looks the name up afresh each time.
  void start(Duration handshake_limit);
  // Soon if the last connection had worked, else after a longer wait each time.
  void redial(bool had_worked);

 private:
  void dial();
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
