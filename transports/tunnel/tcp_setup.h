// The control thread's half of a TCP port: accepts or dials, and does the TLS handshake, so that none of it can delay a
// frame.
#pragma once

#include <list>

#include "transports/backoff.h"
#include "transports/io/listen_sockets.h"
#include "transports/io/resolver.h"
#include "transports/io/tls.h"
#include "transports/settings.h"

namespace canroute {

// A stream that is ready for its protocol, or with a null stream, why there is none.
using OnStream = std::function<void(std::shared_ptr<Stream> stream, const Address& peer, std::string problem)>;

// Takes a socket through connecting and TLS within the handshake time. Calls back once, as its last act.
class Handshake {
 public:
  Handshake(EventLoop& loop, const TcpSettings& settings, Descriptor socket, Address peer, OnStream done);

 private:
  void advance();
  void finish(std::string problem);

  std::shared_ptr<Stream> stream_;
  std::shared_ptr<TlsStream> tls_;
  Address peer_;
  OnStream done_;
  std::optional<Watch> watch_;
  Timer deadline_;
};

class Acceptor {
 public:
  Acceptor(EventLoop& loop, const TcpSettings& settings, BoundSocket socket, OnStream on_stream);
  void start();

 private:
  void accept_one();

  EventLoop& loop_;
  const TcpSettings& settings_;
  BoundSocket socket_;
  OnStream on_stream_;
  std::optional<Watch> watch_;
  Timer pause_;
  std::list<std::optional<Handshake>> handshakes_;
};

class Dialer {
 public:
  Dialer(EventLoop& loop, const TcpSettings& settings, Endpoint target, OnStream on_stream);
  // Looks the name up afresh, and keeps trying until it has a stream.
  void dial();
  // Soon if the last connection had worked, else after a longer wait each time.
  void redial(bool had_worked);

 private:
  void try_next(std::string problem);

  EventLoop& loop_;
  const TcpSettings& settings_;
  Endpoint target_;
  OnStream on_stream_;
  Resolver resolver_;
  std::vector<Address> untried_;
  std::optional<Handshake> handshake_;
  Backoff backoff_{100ms, 2s};
  Timer timer_;
};

}  // namespace canroute
