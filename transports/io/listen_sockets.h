// Bound sockets, shared by address. A reloaded port takes over its predecessor's socket instead of competing for the
// address, and several socketcand buses share one listener. Control thread only.
#pragma once

#include <map>
#include <memory>

#include "transports/io/address.h"
#include "transports/io/descriptor.h"

namespace canroute {

struct BoundSocket {
  std::shared_ptr<Descriptor> shared;
  Descriptor own;  // A duplicate, since a loop watches each descriptor only once.
  int family = AF_INET;
};

class ListenSockets {
 public:
  // `type` is SOCK_STREAM or SOCK_DGRAM. Throws std::runtime_error with the cause and what to do.
  BoundSocket bind(const Endpoint& endpoint, int type);

 private:
  std::map<std::pair<int, Address>, std::weak_ptr<Descriptor>> sockets_;
};

// A UDP socket on any free port, for both families where the system has both.
BoundSocket any_udp_socket();

}  // namespace canroute
