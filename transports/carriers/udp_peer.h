// One peer of a UDP carrier: where it is, and which of our addresses it talks to. Forwarding thread.
#pragma once

#include <netinet/in.h>

#include "text/byte_order.h"
#include "time/clock.h"
#include "transports/io/listen_sockets.h"

namespace canroute {

class UdpPeer {
 public:
  UdpPeer(const BoundSocket& socket, std::string name, bool learned, TimePoint now)
      : socket_(socket), name_(std::move(name)), learned_(learned), last_heard_(now) {}

  // The first is where datagrams go, and datagrams are taken from any.
  void set_addresses(const std::vector<Address>& addresses);
  [[nodiscard]] const std::vector<Address>& addresses() const { return addresses_; }
  [[nodiscard]] const std::string& name() const { return name_; }
  [[nodiscard]] bool is_learned() const { return learned_; }
  [[nodiscard]] TimePoint last_heard() const { return last_heard_; }

  // `message` is the header of a datagram that has come from `sender`.
  void heard(const Address& sender, const msghdr& message, TimePoint now);
  // Returns 0 or an errno.
  int send(Bytes datagram);

  // Has a socket on every address tell heard() which one each datagram came to.
  static void ask_for_destinations(const BoundSocket& socket);

 private:
  // On a socket for every address, the kernel would pick our source address by its routes. A peer behind NAT or with a
  // connected socket hears only the address that it sent to, so that one is named in each datagram.
  struct Source {
    alignas(cmsghdr) std::array<char, CMSG_SPACE(sizeof(in6_pktinfo))> control;
    std::size_t size;
  };
  template <typename Info>
  void set_source(int level, int type, const Info& info);

  const BoundSocket& socket_;
  std::string name_;
  bool learned_;
  std::vector<Address> addresses_;
  SocketAddress target_;
  Source source_{};
  TimePoint last_heard_;
};

}  // namespace canroute
