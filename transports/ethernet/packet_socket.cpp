#include "transports/ethernet/packet_socket.h"

#include <linux/filter.h>
#include <linux/if_ether.h>
#include <net/if.h>
#include <netinet/in.h>
#include <netpacket/packet.h>
#include <sys/ioctl.h>

#include "transports/io/receive_batch.h"

namespace canroute {
namespace {

constexpr std::uint16_t kEtherType1722 = 0x22F0;
constexpr std::size_t kMacSize = 6;

// A socket that is bound to one EtherType gets a frame only after the kernel has discarded its VLAN id. So our socket
// is bound to all EtherTypes, and this BPF filter keeps the IEEE 1722 frames that are for this station and in our VLAN.
bool attach_filter(int fd, std::uint16_t vlan) {
  const auto load = [](int field) {
    return sock_filter BPF_STMT(BPF_LD | BPF_W | BPF_ABS, static_cast<std::uint32_t>(SKF_AD_OFF + field));
  };
  std::array<sock_filter, 11> program = {{
      BPF_STMT(BPF_LD | BPF_H | BPF_ABS, 2 * kMacSize),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, kEtherType1722, 0, 8),
      load(SKF_AD_PKTTYPE),
      BPF_JUMP(BPF_JMP | BPF_JGT | BPF_K, PACKET_MULTICAST, 6, 0),
      load(SKF_AD_VLAN_TAG_PRESENT),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, 0, 2, 0),
      load(SKF_AD_VLAN_TAG),
      BPF_STMT(BPF_ALU | BPF_AND | BPF_K, 0x0FFF),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, vlan, 0, 1),
      BPF_STMT(BPF_RET | BPF_K, UINT32_MAX),
      BPF_STMT(BPF_RET | BPF_K, 0),
  }};
  return set_option(fd, SOL_SOCKET, SO_ATTACH_FILTER, sock_fprog{program.size(), program.data()});
}

}  // namespace

PacketSocket::PacketSocket(const EthernetSettings& settings)
    : settings_(settings), socket_(::socket(AF_PACKET, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, 0)) {
  if (!socket_ || !attach_filter(fd(), settings.vlan)) {
    throw std::runtime_error(
        "cannot open a packet socket: " + error_text() +
        "; raw Ethernet needs CAP_NET_RAW, and under systemd AF_PACKET in RestrictAddressFamilies");
  }
  ReceiveTimestamps::enable(fd());
  enlarge_receive_buffer(fd());
  // A small send buffer keeps waiting frames in our transmit queue, where they are sorted.
  set_option(fd(), SOL_SOCKET, SO_SNDBUF, static_cast<int>(4 * std::max<std::size_t>(settings.tunnel.mtu, 1500)));
  // The priority goes into the VLAN tag, and also selects the interface's own transmit queue.
  constexpr int kHighestWithoutPrivilege = 6;
  if (settings.priority)
    set_option(fd(), SOL_SOCKET, SO_PRIORITY, std::min<int>(*settings.priority, kHighestWithoutPrivilege));

  std::ranges::copy(settings.peer.bytes, header_.begin());
  header_size_ = 2 * kMacSize;
  const auto add = [this](unsigned word) {
    store_big_endian(std::span(header_).subspan(header_size_), static_cast<std::uint16_t>(word));
    header_size_ += 2;
  };
  if (settings.priority || settings.vlan != 0) {
    add(ETH_P_8021Q);
    add(unsigned{settings.priority.value_or(0)} << 13U | settings.vlan);
  }
  add(kEtherType1722);
}

bool PacketSocket::bind_to(int index) {
  const sockaddr_ll address{.sll_family = AF_PACKET, .sll_protocol = htons(ETH_P_ALL), .sll_ifindex = index};
  if (bind(fd(), reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0) return false;
  index_ = index;
  if (!settings_.peer.is_group()) return true;
  packet_mreq group{.mr_ifindex = index, .mr_type = PACKET_MR_MULTICAST, .mr_alen = kMacSize};
  std::ranges::copy(settings_.peer.bytes, std::begin(group.mr_address));
  return set_option(fd(), SOL_PACKET, PACKET_ADD_MEMBERSHIP, group);
}

const char* PacketSocket::follow_interface() {
  ifreq request{};
  settings_.interface.copy(&request.ifr_name[0], IFNAMSIZ - 1);
  if (ioctl(fd(), SIOCGIFINDEX, &request) != 0) return "does not exist";
  if (request.ifr_ifindex != index_ && !bind_to(request.ifr_ifindex)) return "does not accept a packet socket";
  if (ioctl(fd(), SIOCGIFHWADDR, &request) != 0) return "has no MAC address";
  std::copy_n(&request.ifr_hwaddr.sa_data[0], kMacSize, header_.begin() + kMacSize);
  if (ioctl(fd(), SIOCGIFFLAGS, &request) != 0 || (request.ifr_flags & IFF_UP) == 0) return "is down";
  return (request.ifr_flags & IFF_RUNNING) == 0 ? "has no link" : nullptr;
}

std::uint32_t PacketSocket::take_overflows() const {
  std::array<std::uint32_t, 2> received_and_dropped{};
  get_option(fd(), SOL_PACKET, PACKET_STATISTICS, received_and_dropped);
  return received_and_dropped[1];
}

int PacketSocket::send(Bytes payload) {
  std::array<iovec, 2> parts = {
      {{header_.data(), header_size_}, {const_cast<std::uint8_t*>(payload.data()), payload.size()}}};
  const msghdr message{.msg_iov = parts.data(), .msg_iovlen = parts.size()};
  return sendmsg(fd(), &message, 0) < 0 ? errno : 0;
}

}  // namespace canroute
