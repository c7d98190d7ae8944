// NMEA 2000 fast packets: up to 223 bytes in up to 32 frames, all with the message's own id.
//
// The first byte of each frame holds the message's sequence counter in its upper three bits, and the frame's index in
// the lower five. In the first frame, the message's size and 6 bytes of data follow.
#pragma once

#include <vector>

#include "messages/long_message.h"

namespace canroute::nmea2000 {

inline constexpr std::size_t kBytesInFirstFrame = 6;
inline constexpr std::uint32_t kSequences = 8;

constexpr std::uint8_t sequence_of(const Frame& frame) { return frame.data[0] >> 5U; }
constexpr std::uint32_t index_of(const Frame& frame) { return frame.data[0] & 0x1FU; }
constexpr std::uint32_t frames_for(std::size_t size) { return packets_for(size + 1); }

Frame fast_packet_frame(std::uint32_t id, std::span<const std::uint8_t> payload, std::uint8_t sequence,
                        std::uint32_t index);
// Sorted. Nothing in a frame says that it is part of a fast packet, so every receiver needs such a list.
const std::vector<std::uint32_t>& known_fast_packet_pgns();
inline bool is_known_fast_packet(std::uint32_t pgn) {
  return std::ranges::binary_search(known_fast_packet_pgns(), pgn);
}

}  // namespace canroute::nmea2000
