#include "rules/actions/id.h"

#include "can/j1939.h"
#include "messages/canopen/renumbering.h"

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
    if (id < 0 || id > max_id(passage.frame.extended))
      return passage.fail("the shifted id is out of range (0 to 0x7FF if standard, 0 to 0x1FFFFFFF if extended)");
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
  return make_action([remote](Passage& passage) {
    if (remote) std::ranges::fill(passage.payload(), 0);
    passage.frame.set_remote(remote);
    return Outcome::kForwarded;
  });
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
    if (!passage.frame.extended)
      return passage.fail("'set_j1939' needs an extended id, and this frame has a standard id");
    // A broadcast PGN has no destination field and ignores `destination`, so one rule can handle all of a node's
    // frames.
    const std::uint32_t id = passage.frame.id;
    passage.frame.id =
        j1939::make_id(fields.priority.value_or(j1939::priority(id)), fields.pgn.value_or(j1939::pgn(id)),
                       fields.destination.value_or(j1939::destination(id)), fields.source.value_or(j1939::source(id)));
    return Outcome::kForwarded;
  });
}

ActionPtr set_canopen_node(std::uint8_t node, bool in_cob_ids) {
  return make_action([node, in_cob_ids, cob_ids = canopen::CobIdRewriter(node)](Passage& passage) mutable {
    const TaggedId id = passage.frame.tagged_id();
    const auto payload = passage.payload();
    if (id == 0 && payload.size() == 2 && payload[1] != 0) payload[1] = node;
    if (in_cob_ids) cob_ids.rewrite(id, payload);
    passage.frame.set_tagged_id(canopen::with_node(id, node));
    return Outcome::kForwarded;
  });
}

}  // namespace canroute::actions
