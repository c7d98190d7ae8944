#include "transports/carriers/tcp_state.h"

#include <linux/sockios.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/ioctl.h>

#include <array>
#include <cstddef>
#include <cstring>

#include "transports/io/descriptor.h"

namespace canroute {

// The C library's tcp_info lacks the newer fields, and the kernel's header conflicts with the C library's. So the newer
// fields are read by their offsets.
TcpState tcp_state(int fd) {
  constexpr std::size_t kPacingRateOffset = 104;
  constexpr std::size_t kSendWindowOffset = 228;
  std::array<std::byte, 256> bytes{};
  get_option(fd, IPPROTO_TCP, TCP_INFO, bytes);
  const auto field = [&]<typename Value>(std::size_t offset, Value value) {
    std::memcpy(&value, &bytes[offset], std::min(sizeof value, bytes.size() - offset));
    return value;
  };
  const tcp_info info = field(0, tcp_info{});
  int unacknowledged = 0;
  ioctl(fd, SIOCOUTQ, &unacknowledged);
  return {std::chrono::microseconds(info.tcpi_rtt), std::chrono::milliseconds(info.tcpi_last_ack_recv),
          info.tcpi_retransmits > 0 || info.tcpi_probes > 0,
          field(kSendWindowOffset, std::uint32_t{}) > static_cast<std::uint32_t>(unacknowledged),
          field(kPacingRateOffset, std::uint64_t{})};
}

}  // namespace canroute
