// Binds the listening sockets of carriers and of the monitor. Control thread.
#pragma once

#include <map>
#include <memory>
#include <optional>

#include "text/journal.h"
#include "transports/io/resolver.h"

namespace canroute {

struct BoundSocket {
  std::shared_ptr<Descriptor> shared;
  Descriptor own;  // A duplicate of `shared`, because an event loop can watch each descriptor only once.
  int family = AF_INET;
  bool is_wildcard = true;
};

// All listening sockets of the process. During a reload, the old owner of an address is still running when the new
// owner is constructed, so binding again would fail. The new owner therefore shares the socket, and must not change its
// options until the old owner has stopped.
struct ListenSockets {
  std::map<std::pair<int, Address>, std::weak_ptr<Descriptor>> bound;
  // The host names in the configuration that is being applied, resolved in advance so that binding never blocks.
  Resolver::ByEndpoint names;
};

// One address to listen on. The machine may not have the address yet: a VPN's address, for example, appears some time
// after boot.
class ListenAddress {
 public:
  // `type` is SOCK_STREAM or SOCK_DGRAM. Throws std::runtime_error, with advice, for a failure that retrying cannot
  // solve.
  ListenAddress(ControlLoop& loop, ListenSockets& sockets, Endpoint endpoint, int type);

  // The socket, if the constructor could bind it.
  std::optional<BoundSocket> take() { return std::exchange(socket_, std::nullopt); }
  // Call this if take() returned nothing. Logs why binding failed, retries until it succeeds, and then calls
  // `on_bound`.
  void keep_trying(Journal& journal, std::function<void(BoundSocket)> on_bound);
  void stop_trying();

 private:
  // Returns 0 or an errno, and leaves the text of a failure in `problem_`.
  int bind(const Resolution& resolution, bool may_share);
  void try_again();

  ListenSockets& sockets_;
  Endpoint endpoint_;
  int type_;
  std::optional<BoundSocket> socket_;
  std::string problem_;
  StateLog problems_;
  Journal* journal_ = nullptr;
  std::function<void(BoundSocket)> on_bound_;
  ControlLoop& loop_;
  std::optional<Resolver> resolver_;
  ControlTimer timer_;
};

// A UDP socket on any free port. It serves both IPv4 and IPv6 if the system has IPv6.
BoundSocket any_udp_socket();

}  // namespace canroute
