// Reads several messages from a socket in one system call, each with the time the kernel received it.
#pragma once

#include <sys/socket.h>

#include <array>
#include <memory>
#include <vector>

#include "text/byte_order.h"
#include "time/clock.h"
#include "transports/io/address.h"

namespace canroute {

// Converts one socket's receive timestamps from the wall clock, which the kernel uses, to the steady clock.
//
// When the wall clock is stepped, the socket can hold messages from both before and after the step. Each timestamp is
// then converted with both the old and the new offset. The correct result is the later one that is not in the future.
class ReceiveTimestamps {
 public:
  struct alignas(cmsghdr) Control {
    std::array<char, 128> bytes;  // A timestamp, and the destination address in both families.
  };

  static void enable(int fd);
  // Construct this before the socket receives anything. `offset` is the wall clock minus the steady clock.
  explicit ReceiveTimestamps(Duration offset = unix_offset()) : offset_(offset) {}
  // Call this after each read.
  void refresh(TimePoint now, Duration offset = unix_offset());
  // When the message was received. If it has no usable timestamp, the time of the last refresh().
  [[nodiscard]] TimePoint of(const msghdr& message);
  [[nodiscard]] TimePoint of(Duration stamp);
  // The message's raw timestamp, in wall-clock time.
  [[nodiscard]] static std::optional<Duration> stamp_of(const msghdr& message);

 private:
  TimePoint now_;
  Duration offset_;
  std::optional<Duration> offset_before_step_;
  TimePoint step_noticed_;
};

class ReceiveBatch {
 public:
  ReceiveBatch(std::size_t count, std::size_t size, bool with_senders);

  // Returns the number of messages read, or -1 with errno set. Does not allocate. After an idle period it usually asks
  // for only one message: a second is seldom waiting, and looking for it would delay the first.
  int receive(int fd, TimePoint now);
  [[nodiscard]] bool was_full(int received) const { return received == std::ssize(headers_); }
  // Whether the last receive() read everything that was waiting.
  [[nodiscard]] bool has_emptied_socket() const { return used_ < asked_; }
  [[nodiscard]] Bytes bytes(int index) const {
    return {&bytes_[static_cast<std::size_t>(index) * size_], std::min<std::size_t>(full_size(index), size_)};
  }
  // The size of the message as sent, which is larger than bytes() if the message was truncated.
  [[nodiscard]] std::size_t full_size(int index) const { return entry(index).msg_len; }
  [[nodiscard]] const msghdr& header(int index) const { return entry(index).msg_hdr; }
  [[nodiscard]] Address sender(int index) const {
    return Address::from(static_cast<const sockaddr*>(header(index).msg_name));
  }

 private:
  struct Slot {
    iovec part;
    ReceiveTimestamps::Control control;
    sockaddr_storage sender;
  };
  [[nodiscard]] const mmsghdr& entry(int index) const { return headers_[static_cast<std::size_t>(index)]; }

  std::size_t size_;
  bool with_senders_;
  std::size_t used_;
  std::size_t asked_ = 0;
  TimePoint last_receive_;
  unsigned quiet_reads_ = 0;
  // Left uninitialised, so that the pages that short datagrams do not reach are never touched.
  std::unique_ptr<std::uint8_t[]> bytes_;  // NOLINT(*-avoid-c-arrays)
  std::vector<Slot> slots_;
  std::vector<mmsghdr> headers_;
};

// Asks for a large receive buffer, beyond the system's limit if the process has the privilege.
void enlarge_receive_buffer(int fd);

struct SocketMemory {
  std::uint32_t unsent = 0;   // Send buffer memory in use for messages that the driver has not taken yet, in bytes.
  std::uint32_t dropped = 0;  // Messages dropped because the receive buffer was full. Wraps around.
};
SocketMemory socket_memory(int fd);

}  // namespace canroute
