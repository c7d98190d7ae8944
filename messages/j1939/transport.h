// Reads and writes the frames of the transport protocol (J1939-21) and the extended transport protocol (ISO 11783-3).
#pragma once

#include <optional>

#include "messages/long_message.h"
#include "time/clock.h"

namespace canroute::j1939 {

inline constexpr std::uint32_t kControlPgn = 0xEC00;
inline constexpr std::uint32_t kDataPgn = 0xEB00;
inline constexpr std::uint32_t kExtendedControlPgn = 0xC800;
inline constexpr std::uint32_t kExtendedDataPgn = 0xC700;
inline constexpr std::size_t kMaxExtendedSize = 0xFFFFFF * kBytesPerPacket;
inline constexpr std::uint32_t kMaxWindow = 255;  // The most packets that one CTS can ask for.

inline constexpr Duration kBroadcastGap = 50ms;
inline constexpr Duration kResponseTime = 200ms;        // Tr.
inline constexpr Duration kPacketTimeout = 750ms;       // T1.
inline constexpr Duration kConnectionTimeout = 1250ms;  // T2 and T3.

enum class AbortReason : std::uint8_t { kNoResources = 2, kTimeout = 3, kBadSequence = 7 };

constexpr bool is_transport_pgn(std::uint32_t group) {
  return group == kControlPgn || group == kDataPgn || group == kExtendedControlPgn || group == kExtendedDataPgn;
}
// Whether the frame can be a part of a J1939 or NMEA 2000 message at all.
constexpr bool is_classic_data(const Frame& frame) {
  return frame.extended && !frame.remote && !frame.fd && !frame.error;
}
constexpr bool is_transport_frame(const Frame& frame) {
  return is_classic_data(frame) && is_transport_pgn(pgn(frame.id));
}

// The two ends of a session. Data frames carry no PGN, so only one session at a time can run between them.
struct Channel {
  std::uint32_t source = 0;
  std::uint32_t destination = 0;
  bool extended = false;

  static constexpr Channel of(const Frame& frame) {
    return {j1939::source(frame.id), j1939::destination(frame.id), pgn(frame.id) < kDataPgn};
  }
  [[nodiscard]] constexpr Channel reversed() const { return {destination, source, extended}; }
  // The id of its control frames, at priority 0.
  [[nodiscard]] constexpr std::uint32_t key() const {
    return make_id(0, extended ? kExtendedControlPgn : kControlPgn, destination, source);
  }
  friend bool operator==(const Channel&, const Channel&) = default;
};

// A connection management frame.
struct Control {
  enum class Kind : std::uint8_t { kBroadcast, kRequest, kClear, kOffset, kAcknowledge, kAbort };
  Kind kind = Kind::kAbort;
  std::uint32_t pgn = 0;
  std::uint32_t size = 0;  // In bytes: for BAM, RTS and the acknowledgement.
  // In packets. In an RTS, the most that one CTS may ask for. In a CTS or an offset frame, the window size.
  std::uint32_t count = 0;
  std::uint32_t packet = 0;  // The next packet in a CTS, the offset itself, or the reason of an abort.

  // Empty for a data frame, and for a control frame that violates the protocol.
  static std::optional<Control> read(const Frame& frame);
  static Control abort(std::uint32_t pgn, AbortReason reason) {
    return {.kind = Kind::kAbort, .pgn = pgn, .packet = static_cast<std::uint32_t>(reason)};
  }
  [[nodiscard]] Frame frame(Channel channel, std::uint32_t priority) const;
  // Whether this is a frame that a receiver sends.
  [[nodiscard]] bool is_reply() const {
    return kind == Kind::kClear || kind == Kind::kAcknowledge || kind == Kind::kAbort;
  }
};

constexpr bool is_data_frame(const Frame& frame) {
  return pgn(frame.id) == kDataPgn || pgn(frame.id) == kExtendedDataPgn;
}
// `packet` counts from 1. The frame's sequence number is `packet` minus `offset`.
Frame data_frame(Channel channel, std::uint32_t priority, std::span<const std::uint8_t> payload, std::uint32_t packet,
                 std::uint32_t offset);
// Rewrites a session's frame for another channel, priority and PGN.
Frame readdressed(Frame frame, Channel channel, std::uint32_t priority, std::uint32_t group);

}  // namespace canroute::j1939
