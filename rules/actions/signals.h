// Actions on signals, in physical units. A value that does not fit saturates, which is counted. A multiplexed signal
// that is absent from the frame is left alone. Arithmetic does not change a marker such as "not available".
#pragma once

#include <optional>

#include "can/id_set.h"
#include "rules/action.h"
#include "signals/conversion.h"

namespace canroute::actions {

ActionPtr set_signal(Signal signal, Encoded value);
ActionPtr scale_signal(Signal signal, Number factor, Number offset);
ActionPtr clamp_signal(Signal signal, Number least, Number most);
// Reads from the frame as it arrived, which may have the layout of another message. If the source holds a marker that
// the target cannot express, the frame is dropped.
ActionPtr copy_signal(Signal from, Signal to, Conversion conversion);
// Runs the first action whose pattern matches the id that the frame arrived with. If none does, that is an error.
ActionPtr by_incoming_id(std::vector<std::pair<IdPattern, ActionPtr>> choices);
// Combines several actions from this file into one.
ActionPtr all_of(std::vector<ActionPtr> parts);
// Replaces the whole frame. With `keep_j1939_addresses`, an extended frame keeps its source and destination.
ActionPtr become(Blank blank, bool keep_j1939_addresses, std::size_t message_room);

}  // namespace canroute::actions
