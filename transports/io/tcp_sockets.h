// Accepts and opens TCP connections on the control loop. Both classes deliver a plain non-blocking descriptor, which
// can then be passed to the forwarding thread. Neither calls back after it has been destroyed.
#pragma once

#include "transports/io/listen_sockets.h"

namespace canroute {

// Receives a connected socket. After a failure, `socket` is empty and `problem` says why.
using OnSocket = std::function<void(Descriptor socket, const Address& peer, const std::string& problem)>;

// Listens on an address. If the machine does not have the address yet, waits for it.
class TcpAcceptor {
 public:
  // Throws std::runtime_error if the address cannot be bound and retrying would not help.
  TcpAcceptor(ControlLoop& loop, ListenSockets& sockets, const Endpoint& endpoint);
  ~TcpAcceptor();

  // Calls `on_listening` at once if the address is bound. Otherwise logs why not, and calls it once binding succeeds.
  void start(Journal& journal, std::function<void()> on_listening, OnSocket on_socket);
  // Stops accepting. New connections wait in the kernel until the next start().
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

// One attempt to connect. Calls `done` once, and may be destroyed from that callback.
class TcpConnector {
 public:
  TcpConnector(ControlLoop& loop, const Address& address, OnSocket done);
  ~TcpConnector();

 private:
  struct Connecting;
  std::shared_ptr<Connecting> connecting_;
};

}  // namespace canroute
