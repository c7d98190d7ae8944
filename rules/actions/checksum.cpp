#include "rules/actions/checksum.h"

#include "rules/id_table.h"

namespace canroute::actions {

bool Checksum::write(const Frame& frame, std::span<std::uint8_t> payload) const {
  const auto length = static_cast<int>(payload.size());
  const int size = kind == Kind::kCrc16 ? 2 : 1;
  const auto resolve = [length](int place) { return place < 0 ? place + length : place; };
  const int own = resolve(at);
  const int first = resolve(from);
  const int last = resolve(to);
  if (std::min({own, first, last}) < 0 || std::max({own + size - 1, first, last}) >= length) return false;

  std::uint32_t sum = crc ? crc->start(initial) : initial;
  const auto feed = [&](std::uint32_t byte) {
    if (crc) {
      sum = crc->step(sum, byte);
    } else {
      sum = kind == Kind::kXor ? sum ^ byte : sum + byte;
    }
  };
  std::ranges::for_each(prepend, feed);
  for (int shift = frame.extended ? 24 : 8; with_id && shift >= 0; shift -= 8) feed(frame.id >> shift & 0xFFU);
  if (with_length) feed(payload.size() & 0xFFU);
  const int direction = first <= last ? 1 : -1;
  for (int i = first; i != last + direction; i += direction) {
    if (covers_itself || i < own || i >= own + size) feed(payload[static_cast<std::size_t>(i)]);
  }
  std::ranges::for_each(append, feed);
  if (!append_by_counter.empty()) feed(append_by_counter[length > 1 ? payload[1] & 0x0FU : 0]);
  if (append_id_xor) feed((frame.id ^ frame.id >> 8U) & 0xFFU);

  const BitField field{static_cast<std::uint16_t>(big_endian ? 7 : 0), static_cast<std::uint16_t>(8 * size),
                       big_endian};
  field.write(payload.subspan(static_cast<std::size_t>(own)), sum ^ final_xor);
  return true;
}

ActionPtr write_checksum(Checksum checksum) {
  return make_action([checksum = std::move(checksum)](Passage& passage) {
    if (passage.frame.remote || checksum.write(passage.frame, passage.payload()) || checksum.skip_short)
      return Outcome::kForwarded;
    return passage.fail("the frame is too short for this checksum");
  });
}

ActionPtr verify_checksum(Checksum checksum, std::size_t message_room) {
  return make_action([checksum = std::move(checksum),
                      expected = MessageBuffer(std::max(message_room, kMaxFdLength))](Passage& passage) mutable {
    if (passage.incoming.remote) return Outcome::kForwarded;
    expected->assign(passage.incoming_payload());
    const bool intact = (checksum.write(passage.incoming, expected->payload()) || checksum.skip_short) &&
                        std::ranges::equal(expected->payload(), passage.incoming_payload());
    return intact ? Outcome::kForwarded : Outcome::kBadChecksum;
  });
}

ActionPtr rolling_counter(BitField field, std::uint64_t first, std::uint64_t last, std::size_t max_ids) {
  return make_payload_action(field.bytes_needed(),
                             [=, steps = IdTable<std::uint64_t>(max_ids)](Passage& passage) mutable {
                               std::uint64_t& step = steps[passage];
                               field.write(passage.payload(), first + step);
                               step = first + step == last ? 0 : step + 1;
                             });
}

}  // namespace canroute::actions
