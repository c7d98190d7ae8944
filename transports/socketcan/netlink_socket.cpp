#include "transports/socketcan/netlink_socket.h"

#include <stdexcept>

#include "transports/io/descriptor.h"

namespace canroute {
namespace {

constexpr std::size_t kBufferBytes = 32768;
constexpr std::size_t kLargestRequest = 1024;

// All sockets of a thread share one buffer, which saves memory because every port has two sockets.
void* netlink_buffer() {
  thread_local std::vector<std::uint32_t> buffer(kBufferBytes / sizeof(std::uint32_t));
  return buffer.data();
}

}  // namespace

NetlinkSocket::NetlinkSocket(unsigned groups)
    : socket_(mnl_socket_open2(NETLINK_ROUTE, SOCK_CLOEXEC | (groups != 0 ? SOCK_NONBLOCK : 0)), mnl_socket_close) {
  if (!socket_ || mnl_socket_bind(socket_.get(), groups, MNL_SOCKET_AUTOPID) != 0)
    throw std::runtime_error("cannot watch network interfaces through netlink: " + error_text());
}

nlmsghdr* NetlinkSocket::begin(std::uint16_t type, std::uint16_t flags, std::size_t header_size) {
  std::memset(netlink_buffer(), 0, kLargestRequest);  // libmnl does not clear padding bytes.
  nlmsghdr* request = mnl_nlmsg_put_header(netlink_buffer());
  request->nlmsg_type = type;
  request->nlmsg_flags = NLM_F_REQUEST | flags;
  request->nlmsg_seq = ++sequence_;
  mnl_nlmsg_put_extra_header(request, header_size);
  return request;
}

int NetlinkSocket::exchange(nlmsghdr* request, const OnMessage& on_message) {
  // NLM_F_DUMP uses the same bits as NLM_F_REPLACE and NLM_F_EXCL. Our requests that change something all have
  // NLM_F_ACK.
  const bool is_dump = (request->nlmsg_flags & (NLM_F_DUMP | NLM_F_ACK)) == NLM_F_DUMP;
  if (mnl_socket_sendto(socket_.get(), request, request->nlmsg_len) < 0) return errno;
  while (true) {
    auto size = static_cast<int>(mnl_socket_recvfrom(socket_.get(), netlink_buffer(), kBufferBytes));
    if (size < 0 && errno == EINTR) continue;
    if (size < 0) return errno;
    for (const auto* message = static_cast<const nlmsghdr*>(netlink_buffer()); mnl_nlmsg_ok(message, size);
         message = mnl_nlmsg_next(message, &size)) {
      if (message->nlmsg_seq != sequence_) continue;
      if (message->nlmsg_type == NLMSG_DONE) return 0;
      if (message->nlmsg_type == NLMSG_ERROR)
        return -static_cast<const nlmsgerr*>(mnl_nlmsg_get_payload(message))->error;
      if (on_message) on_message(message);
      if (!is_dump) return 0;
    }
  }
}

const nlmsghdr* NetlinkSocket::receive() {
  if (mnl_socket_recvfrom(socket_.get(), netlink_buffer(), kBufferBytes) < 0) return nullptr;
  return static_cast<const nlmsghdr*>(netlink_buffer());
}

}  // namespace canroute
