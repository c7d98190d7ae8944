// One peer of a UDP carrier: the peer's addresses, and the local address that it sends to. Forwarding thread.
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

  // Datagrams are sent to the first address, and accepted from any of the addresses.
  void set_addresses(const std::vector<Address>& addresses);
  [[nodiscard]] const std::vector<Address>& addresses() const { return addresses_; }
  [[nodiscard]] const std::string& name() const { return name_; }
  [[nodiscard]] bool is_learned() const { return learned_; }
  [[nodiscard]] TimePoint last_heard() const { return last_heard_; }

  // Records that a datagram has come from `sender`. `message` is its header from recvmsg.
  void heard(const Address& sender, const msghdr& message, TimePoint now);
  // Returns 0 or an errno.
  int send(Bytes datagram);

  // For a socket that is bound to the wildcard address: enables PKTINFO, from which heard() learns the local address
  // that each datagram was sent to.
  static void ask_for_destinations(const BoundSocket& socket);

 private:
  // The control message that sets our source address. On a wildcard socket the kernel would choose the source address
  // from its routing table. But a peer behind NAT, or with a connected socket, accepts replies only from the address
  // that it sent to.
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
