#include "recordings/captured_packet.h"

#include <fmt/core.h>

#include "recordings/fields.h"

namespace canroute {
namespace {

constexpr unsigned kLinkCooked = 113;
constexpr unsigned kLinkSocketCan = 227;
constexpr unsigned kLinkCooked2 = 276;
constexpr CaptureOrder kNetworkOrder{true};
constexpr std::size_t kCanHeadSize = 8;

// The kernel's can_frame or canfd_frame: id, length, FD flags, a spare byte, a DLC above 8, and the data.
Frame socketcan_frame(Bytes bytes, CaptureOrder order, bool is_fd) {
  if (bytes.size() < kCanHeadSize) throw BadInput("the packet is too short for a CAN frame");
  Frame frame;
  set_linux_id(frame, order.load<std::uint32_t>(bytes, 0));
  frame.len = bytes[4];
  frame.fd = is_fd && !frame.error;
  if (frame.fd) frame.fd_flags = bytes[5] & (kBrs | kEsi);
  if (!frame.fd && frame.len == kMaxClassicLength && bytes[7] > kMaxClassicLength && bytes[7] <= 15)
    frame.long_dlc = bytes[7];
  Frame checked = frame;
  if (frame.error) {
    frame.extended = frame.remote = false;
    checked.id = 0;  // An error frame's id holds error class bits, so it is not checked.
  }
  if (const char* flaw = flaw_of(checked)) throw BadInput(flaw);
  if (bytes.size() - kCanHeadSize < frame.payload_size())
    throw BadInput(
        fmt::format("only {} of the frame's {} bytes were captured", bytes.size() - kCanHeadSize, frame.len));
  std::ranges::copy(bytes.subspan(kCanHeadSize, frame.payload_size()), frame.data.begin());
  return frame;
}

// Older captures have no FDF flag, and may have rubbish in the bytes that a classic frame does not use.
bool is_captured_fd(Bytes bytes) {
  if (bytes.size() < kCanHeadSize) return false;
  const bool says_fd = (bytes[5] & ~(kBrs | kEsi)) == kFdf && bytes[6] == 0 && bytes[7] == 0;
  return says_fd || bytes.size() == kCanHeadSize + kMaxFdLength || bytes[4] > kMaxClassicLength;
}

}  // namespace

bool may_carry_can(unsigned link_type) {
  return link_type == kLinkSocketCan || link_type == kLinkCooked || link_type == kLinkCooked2;
}

std::string no_can_link_type(unsigned link_type) {
  return fmt::format(
      "this capture is of link type {}{}, not of CAN; capture on a CAN interface, as in 'tcpdump -i can0'", link_type,
      link_type == 1 ? " (Ethernet)" : "");
}

std::optional<LoggedFrame> captured_frame(Bytes packet, unsigned link_type, CaptureOrder order) {
  constexpr std::uint16_t kProtocolCan = 0x0C;
  constexpr std::uint16_t kProtocolFd = 0x0D;
  constexpr std::uint16_t kProtocolXl = 0x0E;
  if (!may_carry_can(link_type)) return std::nullopt;
  LoggedFrame logged;
  if (link_type == kLinkSocketCan) {
    if (packet.size() > 4 && packet[4] >= 0x80) throw BadInput("CAN XL frames are not supported");
    logged.frame = socketcan_frame(packet, kNetworkOrder, is_captured_fd(packet));
    return logged;
  }
  const std::size_t head_size = link_type == kLinkCooked ? 16 : 20;
  if (packet.size() < head_size) throw BadInput("the packet is too short for its link type");
  const auto protocol = kNetworkOrder.load<std::uint16_t>(packet, link_type == kLinkCooked ? 14 : 0);
  if (protocol == kProtocolXl) throw BadInput("CAN XL frames are not supported");
  if (protocol != kProtocolCan && protocol != kProtocolFd) return std::nullopt;
  if (link_type == kLinkCooked2) logged.interface = fmt::format("if{}", kNetworkOrder.load<std::uint32_t>(packet, 4));
  logged.frame = socketcan_frame(packet.subspan(head_size), order, protocol == kProtocolFd);
  return logged;
}

}  // namespace canroute
