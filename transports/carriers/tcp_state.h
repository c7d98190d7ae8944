// Reads what the kernel knows about a TCP connection (TCP_INFO).
#pragma once

#include <cstdint>

#include "time/clock.h"

namespace canroute {

// A field that an older kernel does not report is zero.
struct TcpState {
  Duration round_trip{};
  Duration since_last_ack{};
  bool unanswered = false;   // The kernel is retransmitting, or its probes are unanswered.
  bool window_open = false;  // The peer's receive window has room for all that we have written.
  std::uint64_t bytes_per_second = 0;
};

TcpState tcp_state(int fd);

}  // namespace canroute
