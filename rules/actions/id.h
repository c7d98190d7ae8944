// Actions on the id and the flags of a frame.
#pragma once

#include <optional>

#include "rules/action.h"

namespace canroute::actions {

// Ends the rule with this outcome. With kForwarded it does nothing.
ActionPtr end_with(Outcome outcome);

ActionPtr set_id(TaggedId id);
// Adds `distance` to the id. The frame stays standard or extended, so a sum outside that range is an error.
ActionPtr shift_id(std::int64_t distance);
// The bits of `mask` come from `value`, the others stay.
ActionPtr replace_id(std::uint32_t value, std::uint32_t mask, std::optional<bool> extended);
ActionPtr xor_id(std::uint32_t bits);
ActionPtr set_remote(bool remote);
ActionPtr to_fd(bool brs);
ActionPtr to_classic();

struct J1939Fields {
  std::optional<std::uint32_t> priority;
  std::optional<std::uint32_t> pgn;
  std::optional<std::uint32_t> source;
  std::optional<std::uint32_t> destination;
};
ActionPtr set_j1939(J1939Fields fields);

// Renumbers a node of the predefined connection set: in the id, or in the data of an NMT command. Frames that belong
// to no node, such as SYNC, pass unchanged.
ActionPtr set_canopen_node(std::uint8_t node, bool in_cob_ids);

}  // namespace canroute::actions
