// The settings of "multi_frame" and its related keys, and the choice of protocol for a message.
#pragma once

#include <vector>

#include "messages/j1939/transport.h"

namespace canroute {

// The limit on the buffer memory of one table of sessions.
inline constexpr std::size_t kMaxMessageMemory = std::size_t{64} << 20U;

struct MultiFrame {
  std::vector<std::uint32_t> fast_packet_pgns;  // Sorted. Empty for J1939.
  std::size_t max_sessions = 256;
  std::size_t max_message_size = kMaxTransportSize;  // For messages that are reassembled or segmented.

  [[nodiscard]] bool is_fast_packet(std::uint32_t id) const {
    return std::ranges::binary_search(fast_packet_pgns, j1939::pgn(id));
  }

  // Whether the frame is part of a multi-frame message.
  [[nodiscard]] bool is_part(const Frame& frame) const {
    return j1939::is_classic_data(frame) && (j1939::is_transport_pgn(j1939::pgn(frame.id)) || is_fast_packet(frame.id));
  }

  // The protocol for sending a valid message of this size. A long message that arrived by the transport protocol leaves
  // by it too, even if its PGN is a fast packet.
  [[nodiscard]] Framing framing_for(const Frame& head, std::size_t size, const Envelope& envelope) const {
    if (!head.extended || head.remote || head.fd) return Framing::kOneFrame;
    const bool stays_in_transport = envelope.arrived_by >= Framing::kBroadcast && size > kMaxClassicLength;
    if (is_fast_packet(head.id) && size <= kMaxFastPacketSize && !stays_in_transport) return Framing::kFastPacket;
    if (size <= kMaxClassicLength) return Framing::kOneFrame;
    if (destination_of(head.id, envelope) == j1939::kGlobalAddress) return Framing::kBroadcast;
    return size > kMaxTransportSize ? Framing::kExtendedConnection : Framing::kConnection;
  }
};

// What happened to a multi-frame message, or to a frame that belongs to no message.
enum class MessageEvent : std::uint8_t {
  // On the way in.
  kWhole,
  kMissingFrame,
  kRepeatedFrame,
  kStrayFrame,
  kTimedOut,
  kAborted,
  kMalformed,
  kTooLong,
  kNoRoom,
  kInterrupted,
  // On the way out, for a message that the route sends again.
  kResent,
  kUnanswered,
  kRefused,
  kExpired,
  kSuperseded,
};
inline constexpr std::array<std::string_view, 15> kMessageEventNames = {
    "whole",   "missing_frame", "repeated_frame", "stray_frame", "timed_out", "aborted", "malformed", "too_long",
    "no_room", "interrupted",   "resent",         "unanswered",  "refused",   "expired", "superseded"};

}  // namespace canroute
