// The trailer that one canroute adds to a datagram for another. cannelloni ignores whatever follows its last record,
// and IEEE 1722 whatever follows the declared length. Both ignore a datagram without frames, which serves as a ping or
// pong.
//
//   "CRv1"  kind (1)  session (4)  number (4)  [ stamp (8), in a ping or pong ]
//   "T"  sent (8)  number on this path (4)  [ arrival of the ping (8), in a pong ]  [ an age (2) for each frame ]
//
// All is big-endian. A session is random for each start of the sender, and the number counts its datagrams of frames. A
// ping holds the next number, and a pong gives the ping's stamp back. Frames get a trailer only once the peer has sent
// one.
//
// Release 1.0.0 sends only the first line, and ignores the second. Times are nanoseconds of the sender's steady clock.
// An age counts back from "sent", in microseconds: 5 bits of exponent, and 11 bits that are shifted left by it.
#pragma once

#include <optional>

#include "text/byte_order.h"
#include "time/clock.h"

namespace canroute {

struct Trailer {
  enum class Kind : std::uint8_t { kFrames, kPing, kPong };
  static constexpr std::size_t kLeastSize = 13;
  static constexpr std::size_t kTimesSize = 13;
  static constexpr std::size_t kAgeSize = 2;

  struct Times {
    Duration sent{};
    std::uint32_t number_on_path = 0;
    Duration ping_arrival{};
  };

  Kind kind = Kind::kFrames;
  std::uint32_t session = 0;
  std::uint32_t number = 0;
  std::uint64_t stamp = 0;
  std::optional<Times> times;
  Bytes ages;  // Only as read. The caller writes them behind the rest.

  static std::optional<Trailer> read(Bytes bytes);
  std::size_t write(std::span<std::uint8_t> out) const;

  // Rounds up, by a thousandth at most.
  static void write_age(std::span<std::uint8_t> out, Duration age);
  [[nodiscard]] Duration age_of(std::size_t frame) const;
};

}  // namespace canroute
