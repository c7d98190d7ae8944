#include "rules/actions/data.h"

namespace canroute::actions {
namespace {

Outcome resize(Passage& passage, std::size_t length, std::uint8_t fill) {
  if (passage.message != nullptr) {
    passage.message->resize(length, fill);
    passage.frame.long_dlc = 0;
    return Outcome::kForwarded;
  }
  if (length > kMaxFdLength) return passage.fail("a frame holds at most 64 bytes");
  const std::size_t before = passage.frame.len;
  passage.frame.resize(length);
  for (std::size_t i = before; i < passage.frame.payload_size(); ++i) passage.frame.data[i] = fill;
  return Outcome::kForwarded;
}

}  // namespace

ActionPtr set_bits(BitField field, std::uint64_t bits) {
  return make_payload_action(field.bytes_needed(), [=](Passage& passage) { field.write(passage.payload(), bits); });
}

ActionPtr combine(Bitwise operation, const DataPattern& operand) {
  // Each of the four operations is (byte & keep) ^ flip.
  std::vector<std::uint8_t> keep;
  std::vector<std::uint8_t> flip;
  for (std::size_t i = 0; i < operand.value.size(); ++i) {
    const unsigned value = operand.value[i];
    const unsigned open = ~unsigned{operand.mask[i]};
    const std::array<unsigned, 4> kept = {open, value | open, ~value, 0xFF};
    keep.push_back(static_cast<std::uint8_t>(kept[static_cast<std::size_t>(operation)]));
    flip.push_back(operation == Bitwise::kAnd ? 0 : operand.value[i]);
  }
  return make_payload_action(0, [keep, flip](Passage& passage) {
    const auto payload = passage.payload();
    for (std::size_t i = 0; i < std::min(payload.size(), keep.size()); ++i) {
      payload[i] = static_cast<std::uint8_t>((payload[i] & keep[i]) ^ flip[i]);
    }
  });
}

ActionPtr copy_bytes(std::size_t from, std::size_t to, std::size_t count) {
  return make_action([=](Passage& passage) {
    if (passage.frame.remote) return Outcome::kForwarded;
    if (passage.incoming_payload().size() < from + count || passage.payload().size() < to + count) {
      return passage.fail("the frame is too short for this action");
    }
    std::ranges::copy(passage.incoming_payload().subspan(from, count), passage.payload().subspan(to).begin());
    return Outcome::kForwarded;
  });
}

ActionPtr set_length(std::size_t length, std::uint8_t fill) {
  return make_action([=](Passage& passage) { return resize(passage, length, fill); });
}

ActionPtr restore_length() {
  return make_action([](Passage& passage) {
    const LongMessage* incoming = passage.incoming_message;
    const Outcome outcome = resize(passage, incoming != nullptr ? incoming->size() : passage.incoming.len, 0);
    if (!passage.frame.fd) passage.frame.long_dlc = passage.incoming.long_dlc;
    return outcome;
  });
}

}  // namespace canroute::actions
