// Accepts and opens TCP connections on the control loop. Both classes hand over a plain non-blocking descriptor, which
// the forwarding thread can take from there. Neither calls back after it has been destroyed.
#pragma once

#include "transports/io/listen_sockets.h"

namespace canroute {

// A connected socket, or with an empty one, what went wrong.
using OnSocket = std::function<void(Descriptor socket, const Address& peer, const std::string& problem)>;

// Listens on an address, once that exists.
class TcpAcceptor {
 public:
  // Throws std::runtime_error if the address cannot be had.
  TcpAcceptor(ControlLoop& loop, ListenSockets& sockets, const Endpoint& endpoint);
  ~TcpAcceptor();

  // Calls `on_listening` at once, or else logs why not and calls it when the address has appeared.
  void start(Journal& journal, std::function<void()> on_listening, OnSocket on_socket);
  // Connections wait in the kernel until the next start().
  void stop();

 private:
  struct Accepting;
  void listen();
  void accept_next();

  ControlLoop& loop_;
  ListenAddress address_;
  std::optional<BoundSocket> socket_;
  OnSocket on_socket_;
  std::shared_ptr<Accepting> accepting_;
  ControlTimer pause_;
};

// One attempt to connect. It calls back once, and may be destroyed then.
class TcpConnector {
 public:
  TcpConnector(ControlLoop& loop, const Address& address, OnSocket done);
  ~TcpConnector();

 private:
  struct Connecting;
  std::shared_ptr<Connecting> connecting_;
};

}  // namespace canroute
