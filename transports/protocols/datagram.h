// cannelloni's UDP datagram, and the trailer that one canroute adds for another.
//
// cannelloni ignores a datagram of no records, and whatever follows the last record. The trailer lives there:
//
//   "CRv1"   kind (1)   session (4)   number (4)   [ stamp (8), in a ping or pong ]      all big-endian
//
// A session is random for each start of the sender, and the number counts its datagrams of frames. A ping holds the
// next number, and a pong gives the ping's stamp back. Frames get a trailer only once the peer has sent one.
#pragma once

#include <functional>
#include <optional>

#include "transports/protocols/protocol.h"

namespace canroute {

inline constexpr std::size_t kDatagramHeaderSize = 5;

struct Trailer {
  enum class Kind : std::uint8_t { kFrames, kPing, kPong };
  static constexpr std::size_t kLeastSize = 13;
  static constexpr std::size_t kMostSize = 21;

  Kind kind = Kind::kFrames;
  std::uint32_t session = 0;
  std::uint32_t number = 0;
  std::uint64_t stamp = 0;

  std::size_t write(std::span<std::uint8_t> out) const;
};

void write_datagram_header(std::span<std::uint8_t> out, std::uint8_t sequence, std::size_t count);

struct Datagram {
  bool valid = false;  // False if it is not this protocol at all.
  std::optional<std::uint8_t> sequence;
  std::optional<Trailer> trailer;
  std::size_t malformed = 0;  // Records that were skipped or cut off.
};

// `cut_off` is how many more bytes the datagram had than could be read.
// Replaces `frames` with the good frames of the datagram, of which there are at most a fifth of its size.
Datagram read_datagram(const Protocol& protocol, Bytes bytes, std::vector<Frame>& frames, std::size_t cut_off = 0);

}  // namespace canroute
