// How long a frame occupies a bus, from start of frame through intermission. Table-driven, with no allocation.
#pragma once

#include <cstdint>

#include "can/frame.h"
#include "time/clock.h"

namespace canroute {

struct BitRates {
  std::uint32_t nominal = 0;  // 0 where unknown.
  std::uint32_t data = 0;     // The FD data phase; 0 means the nominal rate.
  [[nodiscard]] bool known() const { return nominal != 0; }
  bool operator==(const BitRates&) const = default;
};

struct WireBits {
  std::uint32_t nominal = 0;
  std::uint32_t data = 0;  // Non-zero only for an FD frame with BRS.
  [[nodiscard]] std::uint32_t total() const { return nominal + data; }
};

// Includes the stuff bits that this frame's actual content needs.
WireBits wire_bits(const Frame& frame);
// Includes the most stuff bits that any frame of this format and length can need.
WireBits worst_case_bits(const Frame& frame);

// Zero where the rate is unknown.
Duration wire_time(WireBits bits, BitRates rates);
inline Duration wire_time(const Frame& frame, BitRates rates) {
  return rates.known() ? wire_time(wire_bits(frame), rates) : Duration::zero();
}

}  // namespace canroute
