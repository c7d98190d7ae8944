// What the kernel knows about a TCP connection.
#pragma once

#include <cstdint>

#include "time/clock.h"

namespace canroute {

// Whatever an older kernel does not tell is zero.
struct TcpState {
  Duration round_trip{};
  Duration since_last_ack{};
  bool unanswered = false;   // It is retransmitting, or probing.
  bool window_open = false;  // The peer has room for all that we have written.
  std::uint64_t bytes_per_second = 0;
};

TcpState tcp_state(int fd);

}  // namespace canroute
