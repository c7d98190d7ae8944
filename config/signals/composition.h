// Reads the keys of a periodic message that compose its signals.
#pragma once

#include "config/rule_context.h"

namespace canroute {

std::vector<Key> composition_keys();
// The context's frame is the blank message. `interval` is the longest time between two of its frames, if there is one.
// Null without "signals".
std::shared_ptr<Composition> read_composition(const Fields& fields, RuleContext& context,
                                              std::optional<Duration> interval);

}  // namespace canroute
