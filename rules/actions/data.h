// Actions on the bytes of a frame.
#pragma once

#include "rules/action.h"
#include "rules/match.h"
#include "signals/signal.h"

namespace canroute::actions {

enum class Bitwise : std::uint8_t { kSet, kAnd, kOr, kXor };

ActionPtr set_bits(BitField field, std::uint64_t bits);
// Combines the payload with the operand, up to the length of the shorter. Wildcard nibbles leave the payload unchanged.
ActionPtr combine(Bitwise operation, const DataPattern& operand);
// Reads from the frame as it arrived, so that two copy actions can swap bytes.
ActionPtr copy_bytes(std::size_t from, std::size_t to, std::size_t count);
ActionPtr set_length(std::size_t length, std::uint8_t fill);
ActionPtr restore_length();

}  // namespace canroute::actions
