// Binds the local addresses of carriers and of the monitor. Control thread.
#pragma once

#include <map>
#include <memory>
#include <optional>

#include "text/journal.h"
#include "transports/io/resolver.h"

namespace canroute {

struct BoundSocket {
  std::shared_ptr<Descriptor> shared;
  Descriptor own;  // A duplicate, since a loop watches each descriptor only once.
  int family = AF_INET;
  bool is_wildcard = true;
};

// The sockets of the process. During a reload the old owner of an address still runs, so its successor shares the
// socket instead of competing for the address. Until the old owner has stopped, the new one must not change the socket.
struct ListenSockets {
  std::map<std::pair<int, Address>, std::weak_ptr<Descriptor>> bound;
  // The names of the configuration that is being applied, looked up beforehand so that binding never blocks.
  Resolver::ByEndpoint names;
};

// One address to listen on, which may not exist yet. A VPN's address, for one, appears some time after boot.
class ListenAddress {
 public:
  // `type` is SOCK_STREAM or SOCK_DGRAM. Throws std::runtime_error, with what to do, if waiting would not help.
  ListenAddress(ControlLoop& loop, ListenSockets& sockets, Endpoint endpoint, int type);

  // The socket, if it could be bound at once.
  std::optional<BoundSocket> take() { return std::exchange(socket_, std::nullopt); }
  // Otherwise this logs why not, and tries again until it can call back with the socket.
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

// A UDP socket on any free port, for both families where the system has both.
BoundSocket any_udp_socket();

}  // namespace canroute
