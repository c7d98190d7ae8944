#include "transports/carriers/stream.h"

namespace canroute {

Stream::Transfer Stream::outcome(ssize_t result) {
  if (result > 0) return {static_cast<std::size_t>(result)};
  if (result == 0) return end("closed by the other end");
  return errno == EAGAIN || errno == EINTR ? Transfer{} : end(error_text());
}

Stream::Transfer Stream::read(std::span<std::uint8_t> buffer, TimePoint& received) {
  if (!is_socket_) return outcome(::read(fd(), buffer.data(), buffer.size()));
  iovec part{buffer.data(), buffer.size()};
  ReceiveTimestamps::Control control{};
  msghdr message{};
  message.msg_iov = &part;
  message.msg_iovlen = 1;
  message.msg_control = &control;
  message.msg_controllen = sizeof control;
  const ssize_t result = recvmsg(fd(), &message, 0);
  if (result > 0) {
    stamps_.refresh(received);
    received = stamps_.of(message);
  }
  return outcome(result);
}

Stream::Transfer Stream::write(Bytes bytes) {
  return outcome(is_socket_ ? send(fd(), bytes.data(), bytes.size(), MSG_NOSIGNAL)
                            : ::write(fd(), bytes.data(), bytes.size()));
}

}  // namespace canroute
