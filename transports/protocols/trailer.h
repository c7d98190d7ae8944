// The trailer that a canroute appends to a datagram for another canroute. It carries sequence numbers, pings and the
// ages of frames. Other programs are not affected: cannelloni ignores whatever follows its last record, and IEEE 1722
// whatever follows the declared length. Both also ignore a datagram without frames, which we use as a ping or pong.
//
// The layout, with sizes in bytes and all numbers big-endian:
//
//   "CRv1"  kind (1)  session (4)  number (4)  [ stamp (8), in a ping or pong ]
//   "T"  sent (8)  number on this path (4)  [ arrival of the ping (8), in a pong ]  [ an age (2) for each frame ]
//
// "session" is chosen at random each time the sender starts. "number" counts the sender's datagrams of frames, and a
// ping holds the number that the next such datagram will have. A pong returns the stamp of its ping. Datagrams of
// frames get a trailer only after the peer has sent a trailer itself.
//
// Release 1.0.0 sends only the first line, and ignores the second. Times are nanoseconds of the sender's steady clock.
// An age is the time in microseconds from receiving the frame until "sent". It is encoded as 5 bits of exponent and 11
// bits of mantissa, and its value is mantissa << exponent.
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
  Bytes ages;  // Set by read(). write() ignores it: the caller appends the ages with write_age().

  static std::optional<Trailer> read(Bytes bytes);
  std::size_t write(std::span<std::uint8_t> out) const;

  // Rounds the age up, by 0.1 % at most.
  static void write_age(std::span<std::uint8_t> out, Duration age);
  [[nodiscard]] Duration age_of(std::size_t frame) const;
};

}  // namespace canroute
