// Actions for the manufacturer-specific checksums and rolling counters that AUTOSAR E2E does not cover.
#pragma once

#include <optional>

#include "rules/action.h"
#include "rules/crc.h"
#include "signals/signal.h"

namespace canroute::actions {

// `at`, `from` and `to` are byte indexes. A negative index counts from the end of the frame: -1 is the last byte.
struct Checksum {
  enum class Kind : std::uint8_t { kXor, kSum, kCrc8, kCrc16 };

  Kind kind = Kind::kXor;
  std::optional<Crc> crc;  // For the two CRC kinds.
  int at = -1;
  int from = 0;  // If it is greater than `to`, the bytes are read in descending order.
  int to = -1;
  std::uint32_t initial = 0;
  std::uint32_t final_xor = 0;
  bool big_endian = false;
  bool covers_itself = false;  // The old checksum is part of the input, as in cangw.
  bool skip_short = false;     // A frame that is too short for these indexes passes unchanged.
  // Added to the checksum before the data, in this order.
  std::vector<std::uint8_t> prepend;
  bool with_id = false;  // 2 or 4 bytes, most significant first.
  bool with_length = false;
  // Added to the checksum after the data, in this order.
  std::vector<std::uint8_t> append;
  std::vector<std::uint8_t> append_by_counter;  // One of 16, chosen by the low nibble of byte 1.
  bool append_id_xor = false;                   // The XOR of the two low id bytes.

  // Writes the checksum into `payload`; `frame` supplies the id. Returns false if the payload is too short.
  [[nodiscard]] bool write(const Frame& frame, std::span<std::uint8_t> payload) const;
};

ActionPtr write_checksum(Checksum checksum);
ActionPtr verify_checksum(Checksum checksum, std::size_t message_room);

// Writes a counter that runs from `first` to `last` and wraps. Each id has its own counter.
ActionPtr rolling_counter(BitField field, std::uint64_t first, std::uint64_t last, std::size_t max_ids);

}  // namespace canroute::actions
