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

// Turns the kernel's wall-clock stamps on one socket into the steady clock.
//
// When the wall clock is set, the socket can hold messages that were stamped before the step and after it. Each stamp
// is then read against both settings of the clock, and the later result that is not in the future is the right one.
class ReceiveStamps {
 public:
  struct alignas(cmsghdr) Control {
    std::array<char, 128> bytes;  // A timestamp, and the destination address in both families.
  };

  static void enable(int fd);
  // Make it before the socket receives anything. `offset` is the wall clock minus the steady clock.
  explicit ReceiveStamps(Duration offset = unix_offset()) : offset_(offset) {}
  // Call it after each read.
  void refresh(TimePoint now, Duration offset = unix_offset());
  // The time of refresh() where there is no usable stamp.
  [[nodiscard]] TimePoint of(const msghdr& message);
  [[nodiscard]] TimePoint of(Duration stamp);
  // By the wall clock.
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

  // How many came, or -1 with errno. Does not allocate. After a pause it mostly takes just one, since the attempt at a
  // second, which seldom is there, would delay the first.
  int receive(int fd, TimePoint now);
  [[nodiscard]] bool was_full(int received) const { return received == std::ssize(headers_); }
  // Whether the last call has found the end of what was waiting.
  [[nodiscard]] bool has_emptied_socket() const { return used_ < asked_; }
  [[nodiscard]] Bytes bytes(int index) const {
    return {&bytes_[static_cast<std::size_t>(index) * size_], std::min<std::size_t>(full_size(index), size_)};
  }
  // Larger than bytes() if a datagram did not fit.
  [[nodiscard]] std::size_t full_size(int index) const { return entry(index).msg_len; }
  [[nodiscard]] const msghdr& header(int index) const { return entry(index).msg_hdr; }
  [[nodiscard]] Address sender(int index) const {
    return Address::from(static_cast<const sockaddr*>(header(index).msg_name));
  }

 private:
  struct Slot {
    iovec part;
    ReceiveStamps::Control control;
    sockaddr_storage sender;
  };
  [[nodiscard]] const mmsghdr& entry(int index) const { return headers_[static_cast<std::size_t>(index)]; }

  std::size_t size_;
  bool with_senders_;
  std::size_t used_;
  std::size_t asked_ = 0;
  TimePoint last_receive_;
  unsigned quiet_reads_ = 0;
  // Not cleared, so that the pages behind short datagrams are never touched.
  std::unique_ptr<std::uint8_t[]> bytes_;  // NOLINT(*-avoid-c-arrays)
  std::vector<Slot> slots_;
  std::vector<mmsghdr> headers_;
};

// Asks for a large receive buffer, past the system's limit if the process may.
void enlarge_receive_buffer(int fd);

struct SocketMemory {
  std::uint32_t unsent = 0;   // Bytes charged for what the driver has not taken yet.
  std::uint32_t dropped = 0;  // Messages that found the receive buffer full; wraps.
};
SocketMemory socket_memory(int fd);

}  // namespace canroute
