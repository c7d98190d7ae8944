// Actions on signals, in physical units. A value that does not fit saturates and is counted. A multiplexed signal
// that the frame does not carry just now is left alone.
#pragma once

#include <optional>

#include "rules/action.h"
#include "signals/signal.h"

namespace canroute::actions {

ActionPtr set_signal(Signal signal, Encoded value);
ActionPtr scale_signal(Signal signal, double factor, double offset);
ActionPtr clamp_signal(Signal signal, double least, double most);
// Reads from the incoming frame, which may be laid out as another message.
ActionPtr copy_signal(Signal from, Signal to);
// Several of the actions here as one.
ActionPtr all_of(std::vector<ActionPtr> parts);
// Replaces the whole frame. With `keep_j1939_addresses`, an extended frame keeps its source and destination.
ActionPtr become(Blank blank, bool keep_j1939_addresses, std::size_t message_room);

}  // namespace canroute::actions
