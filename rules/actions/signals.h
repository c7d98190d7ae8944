// Actions on signals, in physical units. A value that does not fit saturates and is counted. A multiplexed signal
// that the frame does not carry just now is left alone, and so is a marker under arithmetic.
#pragma once

#include <optional>

#include "can/id_set.h"
#include "rules/action.h"
#include "signals/conversion.h"

namespace canroute::actions {

ActionPtr set_signal(Signal signal, Encoded value);
ActionPtr scale_signal(Signal signal, Number factor, Number offset);
ActionPtr clamp_signal(Signal signal, Number least, Number most);
// Reads from the incoming frame, which may be laid out as another message. A marker that cannot be copied stops the
// frame.
ActionPtr copy_signal(Signal from, Signal to, Conversion conversion);
// Runs the first action whose pattern has the id that the frame came in with. With none, the frame fails.
ActionPtr by_incoming_id(std::vector<std::pair<IdPattern, ActionPtr>> choices);
// Several of the actions here as one.
ActionPtr all_of(std::vector<ActionPtr> parts);
// Replaces the whole frame. With `keep_j1939_addresses`, an extended frame keeps its source and destination.
ActionPtr become(Blank blank, bool keep_j1939_addresses, std::size_t message_room);

}  // namespace canroute::actions
