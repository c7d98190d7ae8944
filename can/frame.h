// One CAN or CAN FD frame as a plain value, and its arbitration priority. Nothing here allocates or blocks.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <span>

namespace canroute {

inline constexpr std::uint32_t kMaxStandardId = 0x7FF;
inline constexpr std::uint32_t kMaxExtendedId = 0x1FFFFFFF;
inline constexpr std::size_t kMaxClassicLength = 8;
inline constexpr std::size_t kMaxFdLength = 64;

// Bits of Frame::fd_flags, as in SocketCAN and in the flag digit of a candump log.
inline constexpr std::uint8_t kBrs = 1;
inline constexpr std::uint8_t kEsi = 2;
inline constexpr std::uint8_t kFdf = 4;  // Redundant with Frame::fd. Kept so that a log passes through unchanged.

// An id together with its format: bit 31 is set for a 29-bit id, so 123 and 00000123 differ.
using TaggedId = std::uint32_t;
inline constexpr TaggedId kExtendedTag = 0x80000000;

constexpr bool is_extended(TaggedId id) { return (id & kExtendedTag) != 0; }
constexpr std::uint32_t max_id(bool extended) { return extended ? kMaxExtendedId : kMaxStandardId; }

struct Frame {
  std::uint32_t id = 0;       // For an error frame, the class bits.
  std::uint8_t len = 0;       // For a remote frame, the length it asks for.
  std::uint8_t long_dlc = 0;  // 9 to 15 where a classic frame of 8 bytes carries such a DLC, else 0.
  std::uint8_t fd_flags = 0;
  bool extended = false;
  bool remote = false;
  bool fd = false;
  bool error = false;
  std::array<std::uint8_t, kMaxFdLength> data{};  // Zero past the payload.

  [[nodiscard]] std::size_t payload_size() const { return remote ? 0 : len; }
  [[nodiscard]] std::span<const std::uint8_t> payload() const { return {data.data(), payload_size()}; }
  [[nodiscard]] std::span<std::uint8_t> payload() { return {data.data(), payload_size()}; }
  [[nodiscard]] bool brs() const { return (fd_flags & kBrs) != 0; }
  [[nodiscard]] bool esi() const { return (fd_flags & kEsi) != 0; }
  [[nodiscard]] TaggedId tagged_id() const { return id | (extended ? kExtendedTag : 0); }

  void set_tagged_id(TaggedId tagged) {
    id = tagged & ~kExtendedTag;
    extended = is_extended(tagged);
  }

  void set_fd_flag(std::uint8_t flag, bool on) {
    fd_flags = static_cast<std::uint8_t>(on ? fd_flags | flag : fd_flags & ~flag);
  }

  void set_fd(bool on) {
    fd = on;
    if (on) long_dlc = 0;
    if (!on) fd_flags = 0;
  }

  void set_remote(bool on) {
    remote = on;
    if (on) data.fill(0);
  }

  // New bytes are zero. `length` is at most kMaxFdLength.
  void resize(std::size_t length) {
    if (length < len) std::fill(data.begin() + length, data.begin() + len, 0);
    len = static_cast<std::uint8_t>(length);
    long_dlc = 0;
  }

  // `bytes` holds at most kMaxFdLength.
  void assign(std::span<const std::uint8_t> bytes) {
    resize(bytes.size());
    std::copy(bytes.begin(), bytes.end(), data.begin());
  }

  friend bool operator==(const Frame& a, const Frame& b) {
    return a.tagged_id() == b.tagged_id() && a.len == b.len && a.long_dlc == b.long_dlc && a.remote == b.remote &&
           a.fd == b.fd && a.error == b.error && a.brs() == b.brs() && a.esi() == b.esi() &&
           std::equal(a.payload().begin(), a.payload().end(), b.data.begin());
  }
};

inline constexpr std::array<std::uint8_t, 16> kFdLengthOfDlc = {0, 1, 2, 3, 4, 5, 6, 7, 8, 12, 16, 20, 24, 32, 48, 64};

// The smallest DLC that holds `length` bytes.
constexpr std::uint8_t fd_dlc(std::size_t length) {
  auto dlc = static_cast<std::uint8_t>(std::min(length, kMaxClassicLength));
  while (dlc < 15 && kFdLengthOfDlc[dlc] < length) ++dlc;
  return dlc;
}

// The bytes an FD frame of `length` takes on the wire.
constexpr std::size_t padded_length(std::size_t length) { return kFdLengthOfDlc[fd_dlc(length)]; }

// Why no bus could carry this frame, or null if it is legal.
constexpr const char* flaw_of(const Frame& frame) {
  if (frame.id > max_id(frame.extended)) {
    return frame.extended ? "the id does not fit 29 bits" : "the id does not fit 11 bits";
  }
  if (frame.fd && frame.remote) return "CAN FD has no remote frames";
  if (frame.fd && frame.len > kMaxFdLength) return "an FD frame holds at most 64 bytes";
  if (!frame.fd && frame.len > kMaxClassicLength) return "a classic frame holds at most 8 bytes";
  return nullptr;
}

// The arbitration field as it goes on the wire: the lower key wins the bus.
constexpr std::uint32_t arbitration_key(const Frame& frame) {
  const std::uint32_t remote = frame.remote ? 1 : 0;
  if (!frame.extended) return frame.id << 21 | remote << 20;
  return (frame.id >> 18) << 21 | 3U << 19 | (frame.id & 0x3FFFF) << 1 | remote;
}

// The id with its flags as Linux and cannelloni write it.
constexpr std::uint32_t linux_id(const Frame& frame) {
  return frame.id | (frame.extended ? kExtendedTag : 0) | (frame.remote ? 0x40000000U : 0) |
         (frame.error ? 0x20000000U : 0);
}

constexpr void set_linux_id(Frame& frame, std::uint32_t word) {
  frame.id = word & kMaxExtendedId;
  frame.extended = is_extended(word);
  frame.remote = (word & 0x40000000U) != 0;
  frame.error = (word & 0x20000000U) != 0;
}

}  // namespace canroute
