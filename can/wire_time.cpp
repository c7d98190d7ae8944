#include "can/wire_time.h"

namespace canroute {
namespace {

constexpr std::uint32_t kTrailerBits = 12;  // Acknowledge slot and delimiter, end of frame, intermission.

// A stuffing state is the last bit times 8 plus the length of its run. The stuff bit that follows a run of five is
// counted when the next bit comes, since FD replaces one at the very end of the data by a fixed stuff bit.
struct StuffStep {
  std::uint8_t state;
  std::uint8_t stuffed;
};

constexpr StuffStep stuff_bits(std::uint8_t state, std::uint32_t value, unsigned count) {
  unsigned last = state / 8U;
  unsigned run = state % 8U;
  std::uint8_t stuffed = 0;
  while (count-- > 0) {
    if (run == 5) {
      ++stuffed;
      last ^= 1U;
      run = 1;
    }
    const unsigned bit = value >> count & 1U;
    run = bit == last ? run + 1 : 1;
    last = bit;
  }
  return {static_cast<std::uint8_t>(last * 8 + run), stuffed};
}

// Row w holds the steps over w bits, at (1 << w) + value, so that a field of any width up to 8 is one look-up.
constexpr auto kStuffSteps = [] {
  std::array<std::array<StuffStep, 512>, 14> table{};
  for (std::uint8_t state = 0; state < 14; ++state) {
    for (unsigned width = 0; width <= 8; ++width) {
      for (unsigned value = 0; value < 1U << width; ++value) {
        table[state][(1U << width) + value] = stuff_bits(state, value, width);
      }
    }
  }
  return table;
}();

constexpr auto kCrc15Steps = [] {
  std::array<std::uint16_t, 256> table{};
  for (unsigned byte = 0; byte < 256; ++byte) {
    unsigned crc = byte << 7;
    for (int bit = 0; bit < 8; ++bit) crc = (crc << 1 ^ ((crc & 0x4000) != 0 ? 0x4599 : 0)) & 0x7FFF;
    table[byte] = static_cast<std::uint16_t>(crc);
  }
  return table;
}();

class StuffCounter {
 public:
  void feed(std::uint64_t value, unsigned count) {
    const unsigned odd = count % 8;
    step(static_cast<unsigned>(value >> (count - odd)), odd);
    for (count -= odd; count > 0; count -= 8) step(static_cast<unsigned>(value >> (count - 8)), 8);
  }
  void step(unsigned value, unsigned width) {
    const StuffStep next = kStuffSteps[state_][(1U << width) + (value & ((1U << width) - 1))];
    state_ = next.state;
    stuffed_ += next.stuffed;
  }
  [[nodiscard]] std::uint32_t stuffed() const { return stuffed_; }
  [[nodiscard]] std::uint32_t owed() const { return state_ % 8 == 5 ? 1 : 0; }

 private:
  std::uint8_t state_ = 8;  // The idle bus is recessive, and its bits are no part of a run.
  std::uint32_t stuffed_ = 0;
};

// The id with SRR and IDE inside an extended one: 11 or 31 bits.
std::uint64_t id_field(const Frame& frame) {
  return frame.extended ? (frame.id >> 18) << 20 | 3U << 18 | (frame.id & 0x3FFFF) : frame.id;
}

WireBits classic_bits(const Frame& frame) {
  const unsigned header_bits = frame.extended ? 39 : 19;
  const std::uint64_t header =
      id_field(frame) << 7 | (frame.remote ? 0x40U : 0) | (frame.long_dlc != 0 ? frame.long_dlc : frame.len);
  unsigned crc = 0;
  const auto add_to_crc = [&crc](std::uint64_t byte) {
    crc = (crc << 8 ^ kCrc15Steps[(crc >> 7 ^ byte) & 0xFF]) & 0x7FFF;
  };
  // The CRC starts at zero, so the zeros that round the header up to whole bytes do not change it.
  for (unsigned left = frame.extended ? 40 : 24; left > 0; left -= 8) add_to_crc(header >> (left - 8));
  StuffCounter counter;
  counter.feed(header, header_bits);
  for (const std::uint8_t byte : frame.payload()) {
    add_to_crc(byte);
    counter.step(byte, 8);
  }
  counter.feed(crc, 15);
  const auto data_bits = static_cast<std::uint32_t>(8 * frame.payload_size());
  return {header_bits + data_bits + 16 + counter.stuffed() + counter.owed() + kTrailerBits, 0};
}

std::uint32_t fd_arbitration_bits(const Frame& frame) { return frame.extended ? 36 : 17; }

// The rate switches after BRS and back before the acknowledge slot.
WireBits fd_phases(const Frame& frame, std::uint32_t stuffed_to_brs, std::uint32_t stuffed_in_all) {
  const auto length = static_cast<std::uint32_t>(padded_length(frame.len));
  const std::uint32_t crc_field = length <= 16 ? 28 : 33;  // With stuff count, fixed stuff bits and delimiter.
  const std::uint32_t slow = fd_arbitration_bits(frame) + stuffed_to_brs + kTrailerBits;
  const std::uint32_t fast = 5 + 8 * length + stuffed_in_all - stuffed_to_brs + crc_field;
  return frame.brs() ? WireBits{slow, fast} : WireBits{slow + fast, 0};
}

WireBits fd_bits(const Frame& frame) {
  StuffCounter counter;
  counter.feed(id_field(frame) << (frame.extended ? 4 : 5) | 4U | (frame.brs() ? 1U : 0), fd_arbitration_bits(frame));
  const std::uint32_t stuffed_to_brs = counter.stuffed();
  counter.step((frame.esi() ? 0x10U : 0) | fd_dlc(frame.len), 5);
  for (const std::uint8_t byte : std::span(frame.data).first(padded_length(frame.len))) counter.step(byte, 8);
  return fd_phases(frame, stuffed_to_brs, counter.stuffed());
}

}  // namespace

WireBits wire_bits(const Frame& frame) { return frame.fd ? fd_bits(frame) : classic_bits(frame); }

WireBits worst_case_bits(const Frame& frame) {
  if (!frame.fd) return {static_cast<std::uint32_t>((frame.extended ? 80 : 55) + 10 * frame.payload_size()), 0};
  const std::uint32_t head = fd_arbitration_bits(frame);
  const auto stuffable = static_cast<std::uint32_t>(head + 5 + 8 * padded_length(frame.len));
  return fd_phases(frame, (head - 1) / 4, (stuffable - 1) / 4);
}

Duration wire_time(WireBits bits, BitRates rates) {
  if (!rates.known()) return {};
  constexpr std::int64_t kSecond = 1'000'000'000;
  std::int64_t nanoseconds = bits.nominal * kSecond / rates.nominal;
  if (bits.data != 0) nanoseconds += bits.data * kSecond / (rates.data != 0 ? rates.data : rates.nominal);
  return Duration(nanoseconds);
}

}  // namespace canroute
