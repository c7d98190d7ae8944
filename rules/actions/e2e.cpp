#include "rules/actions/e2e.h"

#include "rules/crc.h"
#include "rules/id_table.h"
#include "signals/signal.h"

namespace canroute::actions {
namespace {

constexpr Crc kCrc8J1850(8, 0x1D, false);
constexpr Crc kCrc8H2F(8, 0x2F, false);
constexpr Crc kCrc16Ccitt(16, 0x1021, false);
constexpr Crc kCrc32P4(32, 0xF4ACFB13, true);

BitField little_field(std::size_t bit, std::uint16_t length) {
  return {static_cast<std::uint16_t>(bit), length, false};
}
BitField big_field(std::size_t byte, std::uint16_t length) {
  return {static_cast<std::uint16_t>(8 * byte + 7), length, true};
}

BitField counter_field(const E2e& e2e) {
  if (e2e.profile == 4) return big_field(e2e.offset + 2, 16);
  if (e2e.profile == 5) return little_field(8 * (e2e.offset + 2), 8);
  return little_field(e2e.counter_bit, 4);
}

// The CRC of the payload, leaving out the `size` bytes at index `place`.
std::uint32_t crc_around(const Crc& crc, std::uint32_t start, Bytes payload, std::size_t place, std::size_t size) {
  return crc.update(crc.update(start, payload.first(place)), payload.subspan(place + size));
}

void protect_profile1(const E2e& e2e, std::span<std::uint8_t> payload, std::uint64_t counter) {
  const bool high_byte_first = e2e.id_mode == E2e::IdMode::kAlternating && counter % 2 == 1;
  // Start and final XOR are both zero in effect, unlike plain J1850.
  std::uint32_t crc = kCrc8J1850.step(0, high_byte_first ? e2e.data_id >> 8U : e2e.data_id);
  if (e2e.id_mode == E2e::IdMode::kBoth) crc = kCrc8J1850.step(crc, e2e.data_id >> 8U);
  if (e2e.id_mode == E2e::IdMode::kNibble) {
    crc = kCrc8J1850.step(crc, 0);
    little_field(e2e.id_nibble_bit, 4).write(payload, e2e.data_id >> 8U);
  }
  payload[e2e.offset] = static_cast<std::uint8_t>(crc_around(kCrc8J1850, crc, payload, e2e.offset, 1));
}

}  // namespace

std::size_t E2e::bytes_needed() const {
  if (profile == 4) return offset + 12;
  if (profile == 5) return offset + 3;
  return std::max({offset, counter_bit / 8, id_mode == IdMode::kNibble ? id_nibble_bit / 8 : 0}) + 1;
}

std::uint32_t E2e::counter_modulus() const { return profile == 1 ? 15 : 1U << counter_field(*this).length; }

void E2e::protect(std::span<std::uint8_t> payload, std::optional<std::uint32_t> counter) const {
  if (counter) counter_field(*this).write(payload, *counter);
  const std::uint64_t count = counter_field(*this).read(payload);
  if (profile == 1) {
    protect_profile1(*this, payload, count);
  } else if (profile == 2) {
    const std::uint32_t crc = kCrc8H2F.update(0xFF, payload.subspan(1));
    payload[0] =
        static_cast<std::uint8_t>(~kCrc8H2F.step(crc, data_ids[static_cast<std::size_t>(count) % data_ids.size()]));
  } else if (profile == 4) {
    big_field(offset, 16).write(payload, payload.size());
    big_field(offset + 4, 32).write(payload, data_id);
    big_field(offset + 8, 32).write(payload, ~crc_around(kCrc32P4, ~0U, payload, offset + 8, 4));
  } else {
    const std::uint32_t crc = crc_around(kCrc16Ccitt, 0xFFFF, payload, offset, 2);
    little_field(8 * offset, 16).write(payload, kCrc16Ccitt.step(kCrc16Ccitt.step(crc, data_id), data_id >> 8U));
  }
}

ActionPtr protect_e2e(const E2e& e2e, bool own_counter, std::size_t max_ids) {
  if (!own_counter) {
    return make_payload_action(e2e.bytes_needed(),
                               [e2e](Passage& passage) { e2e.protect(passage.payload(), std::nullopt); });
  }
  return make_payload_action(e2e.bytes_needed(),
                             [e2e, counters = IdTable<std::uint32_t>(max_ids)](Passage& passage) mutable {
                               std::uint32_t& counter = counters[passage];
                               e2e.protect(passage.payload(), counter);
                               counter = (counter + 1) % e2e.counter_modulus();
                             });
}

ActionPtr verify_e2e(const E2e& e2e, std::size_t message_room) {
  return make_action([e2e, expected = MessageBuffer(std::max(message_room, kMaxFdLength))](Passage& passage) mutable {
    if (passage.incoming.remote) return Outcome::kForwarded;
    expected->assign(passage.incoming_payload());
    if (expected->size() < e2e.bytes_needed()) return Outcome::kBadChecksum;
    e2e.protect(expected->payload(), std::nullopt);
    return std::ranges::equal(expected->payload(), passage.incoming_payload()) ? Outcome::kForwarded
                                                                               : Outcome::kBadChecksum;
  });
}

}  // namespace canroute::actions
