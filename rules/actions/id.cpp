#include "rules/actions/id.h"

#include "can/j1939.h"

namespace canroute::actions {
namespace {

template <typename Function>
ActionPtr change_frame(Function function) {
  return make_action([function](Passage& passage) {
    function(passage.frame);
    return Outcome::kForwarded;
  });
}

}  // namespace

ActionPtr end_with(Outcome outcome) {
  return make_action([outcome](Passage&) { return outcome; });
}

ActionPtr set_id(TaggedId id) {
  return change_frame([id](Frame& frame) { frame.set_tagged_id(id); });
}

ActionPtr shift_id(std::int64_t distance) {
  return make_action([distance](Passage& passage) {
    const std::int64_t id = passage.frame.id + distance;
    if (id < 0 || id > max_id(passage.frame.extended)) return passage.fail("the shifted id does not fit its format");
    passage.frame.id = static_cast<std::uint32_t>(id);
    return Outcome::kForwarded;
  });
}

ActionPtr replace_id(std::uint32_t value, std::uint32_t mask, std::optional<bool> extended) {
  return change_frame([=](Frame& frame) {
    frame.id = (frame.id & ~mask) | (value & mask);
    frame.extended = extended.value_or(frame.extended);
  });
}

ActionPtr xor_id(std::uint32_t bits) {
  return change_frame([bits](Frame& frame) { frame.id ^= bits; });
}

ActionPtr set_remote(bool remote) {
  return change_frame([remote](Frame& frame) { frame.set_remote(remote); });
}

ActionPtr to_fd(bool brs) {
  return change_frame([brs](Frame& frame) {
    frame.set_fd(true);
    frame.set_fd_flag(kBrs, brs);
  });
}

ActionPtr to_classic() {
  return change_frame([](Frame& frame) { frame.set_fd(false); });
}

ActionPtr set_j1939(J1939Fields fields) {
  return make_action([fields](Passage& passage) {
    if (!passage.frame.extended) return passage.fail("a J1939 frame has an extended id");
    // A broadcast group has no destination to set, so one rule can serve all that a node sends.
    const std::uint32_t id = passage.frame.id;
    passage.frame.id =
        j1939::make_id(fields.priority.value_or(j1939::priority(id)), fields.pgn.value_or(j1939::pgn(id)),
                       fields.destination.value_or(j1939::destination(id)), fields.source.value_or(j1939::source(id)));
    return Outcome::kForwarded;
  });
}

TaggedId with_canopen_node(TaggedId id, std::uint8_t node) {
  const std::uint32_t function = id & ~0x7FU;
  return id != function && std::ranges::binary_search(kCanopenFunctions, function) ? function | node : id;
}

ActionPtr set_canopen_node(std::uint8_t node) {
  return change_frame([node](Frame& frame) {
    if (frame.tagged_id() == 0 && frame.payload_size() == 2 && frame.data[1] != 0) frame.data[1] = node;
    frame.set_tagged_id(with_canopen_node(frame.tagged_id(), node));
  });
}

}  // namespace canroute::actions
