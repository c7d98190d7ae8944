#include "transports/carriers/udp_peer.h"

#include <algorithm>
#include <cstring>

namespace canroute {

void UdpPeer::ask_for_destinations(const BoundSocket& socket) {
  set_option(socket.own.get(), IPPROTO_IP, IP_PKTINFO, 1);
  if (socket.family == AF_INET6) set_option(socket.own.get(), IPPROTO_IPV6, IPV6_RECVPKTINFO, 1);
}

void UdpPeer::set_addresses(const std::vector<Address>& addresses) {
  // Keep sending to the current address as long as the host name still resolves to it.
  const auto current = addresses_.empty() ? addresses.end() : std::ranges::find(addresses, addresses_.front());
  const auto place = current == addresses.end() ? 0 : current - addresses.begin();
  if (current == addresses.end()) source_.size = 0;
  addresses_ = addresses;
  std::swap(addresses_.front(), *(addresses_.begin() + place));
  target_ = addresses_.front().for_socket(socket_.family);
}

template <typename Info>
void UdpPeer::set_source(int level, int type, const Info& info) {
  auto* control = reinterpret_cast<cmsghdr*>(source_.control.data());
  control->cmsg_len = CMSG_LEN(sizeof info);
  control->cmsg_level = level;
  control->cmsg_type = type;
  std::memcpy(CMSG_DATA(control), &info, sizeof info);
  source_.size = CMSG_SPACE(sizeof info);
}

void UdpPeer::heard(const Address& sender, const msghdr& message, TimePoint now) {
  last_heard_ = now;
  if (sender.ip != addresses_.front().ip) {
    const auto answering = std::ranges::find(addresses_, sender.ip, &Address::ip);
    if (answering != addresses_.end()) std::swap(addresses_.front(), *answering);
    target_ = addresses_.front().for_socket(socket_.family);
  }
  msghdr header = message;
  for (cmsghdr* control = CMSG_FIRSTHDR(&header); control != nullptr; control = CMSG_NXTHDR(&header, control)) {
    if (control->cmsg_level == IPPROTO_IP && control->cmsg_type == IP_PKTINFO) {
      in_pktinfo info{};
      std::memcpy(&info, CMSG_DATA(control), sizeof info);
      // Unlike ipi_addr, ipi_spec_dst is one of our own addresses even if the datagram was a broadcast.
      set_source(IPPROTO_IP, IP_PKTINFO, in_pktinfo{.ipi_spec_dst = info.ipi_spec_dst});
    } else if (control->cmsg_level == IPPROTO_IPV6 && control->cmsg_type == IPV6_PKTINFO && !sender.is_v4()) {
      in6_pktinfo info{};
      std::memcpy(&info, CMSG_DATA(control), sizeof info);
      if (!IN6_IS_ADDR_LINKLOCAL(&info.ipi6_addr)) info.ipi6_ifindex = 0;
      if (!IN6_IS_ADDR_MULTICAST(&info.ipi6_addr)) set_source(IPPROTO_IPV6, IPV6_PKTINFO, info);
    }
  }
}

int UdpPeer::send(Bytes datagram) {
  const int fd = socket_.own.get();
  if (source_.size > 0) {
    iovec part{const_cast<std::uint8_t*>(datagram.data()), datagram.size()};
    msghdr message{.msg_name = target_.get(), .msg_namelen = target_.size, .msg_iov = &part, .msg_iovlen = 1};
    message.msg_control = source_.control.data();
    message.msg_controllen = source_.size;
    if (sendmsg(fd, &message, 0) >= 0) return 0;
    if (errno == EAGAIN || errno == ENOBUFS) return errno;
    source_.size = 0;  // This machine may no longer have that source address, so let the kernel choose.
  }
  return sendto(fd, datagram.data(), datagram.size(), 0, target_.get(), target_.size) < 0 ? errno : 0;
}

}  // namespace canroute
