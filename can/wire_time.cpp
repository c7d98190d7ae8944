#include "can/wire_time.h"

namespace canroute {
namespace {

constexpr std::uint32_t kTrailerBits = 12;  // Acknowledge slot and delimiter, end of frame, intermission.

// Stuff bits are counted a byte at a time by a state machine. A state is the last bit and the length of its run, from 1
// to 5. The stuff bit after a run of five is counted only when the next bit arrives, because CAN FD replaces a stuff
// bit at the very end of the data with a fixed stuff bit.
//
// The table entry for a byte packs the results for all ten states, six bits each, and a state is encoded as the bit
// offset of its result. The look-up thus depends only on the byte, so the CPU need not wait for the previous look-up.
struct StuffStep {
  std::uint64_t next_states;
  std::uint64_t stuffed;
};

constexpr unsigned stuff_state(unsigned last, unsigned run) { return 6 * (5 * last + run - 1); }

constexpr void add_outcome(StuffStep& step, unsigned byte, unsigned last, unsigned run) {
  const unsigned state = stuff_state(last, run);
  for (unsigned place = 8; place-- > 0;) {
    if (run == 5) {
      step.stuffed += std::uint64_t{1} << state;
      last ^= 1U;
      run = 1;
    }
    const unsigned bit = byte >> place & 1U;
    run = bit == last ? run + 1 : 1;
    last = bit;
  }
  step.next_states |= std::uint64_t{stuff_state(last, run)} << state;
}

constexpr auto kStuffSteps = [] {
  std::array<StuffStep, 256> table{};
  for (unsigned byte = 0; byte < 256; ++byte) {
    for (unsigned state = 0; state < 10; ++state) add_outcome(table[byte], byte, state / 5, state % 5 + 1);
  }
  return table;
}();

// kCrc15Terms[n][byte] is the byte's contribution to the CRC when n more bytes follow. A header takes up to five bytes.
constexpr auto kCrc15Terms = [] {
  std::array<std::array<std::uint16_t, 256>, 5 + kMaxClassicLength> table{};
  for (unsigned byte = 0; byte < 256; ++byte) {
    unsigned crc = byte << 7;
    for (auto& row : table) {
      for (int bit = 0; bit < 8; ++bit) crc = (crc << 1 ^ ((crc & 0x4000) != 0 ? 0x4599 : 0)) & 0x7FFF;
      row[byte] = static_cast<std::uint16_t>(crc);
    }
  }
  return table;
}();

class StuffCounter {
 public:
  // Starts with the first `count` bits of a frame. They are padded in front to whole bytes with alternating bits, which
  // need no stuffing.
  StuffCounter(std::uint64_t head, unsigned count) {
    head |= 0x55ULL << count;
    for (unsigned left = (count + 7) / 8; left-- > 0;) step(static_cast<std::uint8_t>(head >> 8 * left));
  }
  void step(std::uint8_t byte) {
    const StuffStep& outcomes = kStuffSteps[byte];
    stuffed_ += static_cast<std::uint32_t>(outcomes.stuffed >> state_) & 63U;
    state_ = static_cast<std::uint32_t>(outcomes.next_states >> state_) & 63U;
  }
  [[nodiscard]] std::uint32_t stuffed() const { return stuffed_; }

 private:
  std::uint32_t state_ = stuff_state(1, 1);
  std::uint32_t stuffed_ = 0;
};

// The id with SRR and IDE inside an extended one: 11 or 31 bits.
std::uint64_t id_field(const Frame& frame) {
  return frame.extended ? (frame.id >> 18) << 20 | 3U << 18 | (frame.id & 0x3FFFF) : frame.id;
}

template <unsigned HeaderBits>
WireBits classic_bits(const Frame& frame) {
  const std::uint64_t header =
      id_field(frame) << 7 | (frame.remote ? 0x40U : 0) | (frame.long_dlc != 0 ? frame.long_dlc : frame.len);
  const auto payload = std::span(frame.data).first(std::min(frame.payload_size(), kMaxClassicLength));
  std::size_t following = payload.size();
  unsigned crc = 0;
  for (unsigned i = 0; 8 * i < HeaderBits; ++i) crc ^= kCrc15Terms[following + i][header >> 8 * i & 0xFFU];
  StuffCounter counter(header, HeaderBits);
  for (const std::uint8_t byte : payload) {
    crc ^= kCrc15Terms[--following][byte];
    counter.step(byte);
  }
  counter.step(static_cast<std::uint8_t>(crc >> 7));
  counter.step(static_cast<std::uint8_t>(crc << 1 | 1U));  // With its delimiter.
  const auto data_bits = static_cast<std::uint32_t>(8 * payload.size());
  return {HeaderBits + data_bits + 16 + counter.stuffed() + kTrailerBits, 0};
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
  const unsigned count = fd_arbitration_bits(frame);
  const std::uint64_t to_brs = id_field(frame) << (frame.extended ? 4 : 5) | 4U | (frame.brs() ? 1U : 0);
  StuffCounter counter(to_brs << 5 | (frame.esi() ? 0x10U : 0) | fd_dlc(frame.len), count + 5);
  for (const std::uint8_t byte : std::span(frame.data).first(padded_length(frame.len))) counter.step(byte);
  return fd_phases(frame, StuffCounter(to_brs, count).stuffed(), counter.stuffed());
}

}  // namespace

WireBits wire_bits(const Frame& frame) {
  if (frame.fd) return fd_bits(frame);
  return frame.extended ? classic_bits<39>(frame) : classic_bits<19>(frame);
}

WireBits worst_case_bits(const Frame& frame) {
  if (!frame.fd) return {static_cast<std::uint32_t>((frame.extended ? 80 : 55) + 10 * frame.payload_size()), 0};
  const std::uint32_t head = fd_arbitration_bits(frame);
  const auto stuffable = static_cast<std::uint32_t>(head + 5 + 8 * padded_length(frame.len));
  return fd_phases(frame, (head - 1) / 4, (stuffable - 1) / 4);
}

Duration wire_time(WireBits bits, BitRates rates) {
  if (!rates.known()) return {};
  // Exact at these sizes, and far quicker than a 64-bit integer division.
  const auto time = [](std::uint32_t count, std::uint32_t rate) {
    return Duration(static_cast<std::int64_t>(count * 1e9 / rate));
  };
  const Duration slow = time(bits.nominal, rates.nominal);
  return bits.data == 0 ? slow : slow + time(bits.data, rates.data != 0 ? rates.data : rates.nominal);
}

}  // namespace canroute
