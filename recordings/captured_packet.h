// Extracts the CAN frame from a packet that tcpdump or Wireshark has captured. Shared by the pcap and pcapng readers.
#pragma once

#include "recordings/logged_frame.h"
#include "text/byte_order.h"

namespace canroute {

// A capture file is written in the byte order of the machine that made it.
struct CaptureOrder {
  bool big_endian = false;

  template <typename Integer>
  [[nodiscard]] Integer load(Bytes bytes, std::size_t offset) const {
    if (offset > bytes.size() || sizeof(Integer) > bytes.size() - offset) throw BadInput("the record is too short");
    return big_endian ? load_big_endian<Integer>(bytes.subspan(offset))
                      : load_little_endian<Integer>(bytes.subspan(offset));
  }
};

// True for the SocketCAN link type and the two Linux "cooked" link types.
bool may_carry_can(unsigned link_type);
// The error message for a capture that has only this link type.
std::string no_can_link_type(unsigned link_type);

// Empty for a packet of another protocol. Sets the interface only if the packet names one. Throws BadInput.
std::optional<LoggedFrame> captured_frame(Bytes packet, unsigned link_type, CaptureOrder order);

}  // namespace canroute
