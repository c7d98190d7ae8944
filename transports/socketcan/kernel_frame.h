// Converts between Frame and the kernel's struct can_frame and canfd_frame, which share one layout.
#pragma once

#include <linux/can.h>

#include <cstring>
#include <optional>

#include "can/frame.h"
#include "text/byte_order.h"

namespace canroute {

// Returns the number of bytes to write. With `pad`, an FD frame's length is rounded up to a length that a DLC can
// express.
inline std::size_t to_kernel(const Frame& frame, bool pad, canfd_frame& raw) {
  raw.can_id = linux_id(frame);
  raw.len = frame.fd && pad ? static_cast<std::uint8_t>(padded_length(frame.len)) : frame.len;
  raw.flags = frame.fd_flags & (kBrs | kEsi);
  raw.__res0 = 0;
  raw.__res1 = frame.long_dlc;  // len8_dlc in a classic frame.
  std::memcpy(&raw.data[0], frame.data.data(), frame.fd ? kMaxFdLength : kMaxClassicLength);
  return frame.fd ? CANFD_MTU : CAN_MTU;
}

// Returns false for an invalid frame. A real bus cannot carry such a frame, but a virtual interface lets it through.
inline bool from_kernel(Bytes bytes, Frame& frame) {
  if (bytes.size() != CAN_MTU && bytes.size() != CANFD_MTU) return false;
  canid_t id = 0;
  std::memcpy(&id, bytes.data(), sizeof id);
  set_linux_id(frame, id);
  frame.fd = bytes.size() == CANFD_MTU;
  frame.len = bytes[offsetof(canfd_frame, len)];
  if (frame.len > bytes.size() - offsetof(canfd_frame, data)) return false;
  if (frame.fd) frame.fd_flags = bytes[offsetof(canfd_frame, flags)] & (kBrs | kEsi | kFdf);
  const std::uint8_t dlc = bytes[offsetof(can_frame, len8_dlc)];
  if (!frame.fd && frame.len == kMaxClassicLength && dlc > kMaxClassicLength && dlc < 16) frame.long_dlc = dlc;
  std::memcpy(frame.data.data(), bytes.data() + offsetof(canfd_frame, data), frame.payload_size());
  return frame.error || flaw_of(frame) == nullptr;
}

}  // namespace canroute
