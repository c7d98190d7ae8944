// Sends requests and reads replies on an rtnetlink socket, through libmnl. Every call may block.
#pragma once

#include <libmnl/libmnl.h>

#include <algorithm>
#include <cstring>
#include <functional>
#include <memory>
#include <vector>

namespace canroute {

class NetlinkSocket {
 public:
  using OnMessage = std::function<void(const nlmsghdr*)>;

  // With `groups`, the socket receives the events of those multicast groups and never blocks. Throws
  // std::runtime_error.
  explicit NetlinkSocket(unsigned groups = 0);

  [[nodiscard]] int fd() const { return mnl_socket_get_fd(socket_.get()); }
  // Starts a request with a zeroed family header of `header_size` bytes. The request is valid until the next call.
  nlmsghdr* begin(std::uint16_t type, std::uint16_t flags, std::size_t header_size);
  // Sends the request, and passes on each message of the answer. Returns 0 or an errno.
  int exchange(nlmsghdr* request, const OnMessage& on_message = {});
  // The next event, or null.
  const nlmsghdr* receive();

 private:
  std::unique_ptr<mnl_socket, int (*)(mnl_socket*)> socket_;
  std::uint32_t sequence_ = 0;
};

template <typename Visit>
void for_each_attribute(const void* start, std::size_t size, Visit visit) {
  mnl_attr_parse_payload(
      start, size,
      [](const nlattr* attribute, void* function) {
        (*static_cast<Visit*>(function))(mnl_attr_get_type(attribute), attribute);
        return MNL_CB_OK;
      },
      &visit);
}

template <typename Visit>
void for_each_nested(const nlattr* parent, Visit visit) {
  for_each_attribute(mnl_attr_get_payload(parent), mnl_attr_get_payload_len(parent), visit);
}

template <typename Value>
Value payload_as(const nlattr* attribute) {
  Value value{};
  std::memcpy(&value, mnl_attr_get_payload(attribute),
              std::min<std::size_t>(sizeof value, mnl_attr_get_payload_len(attribute)));
  return value;
}

// For a message whose attributes follow a `Header`.
template <typename Header, typename Visit>
void for_each_attribute_of(const nlmsghdr* message, Visit visit) {
  if (mnl_nlmsg_get_payload_len(message) < sizeof(Header)) return;
  for_each_attribute(mnl_nlmsg_get_payload_offset(message, sizeof(Header)),
                     mnl_nlmsg_get_payload_len(message) - sizeof(Header), visit);
}

}  // namespace canroute
