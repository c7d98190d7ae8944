// Reads the keys of a periodic message that compute its signals from the signals of other messages.
#pragma once

#include "config/rule_context.h"

namespace canroute {

std::vector<Key> composition_keys();
// `context.frame` must be the blank message. `interval` is the longest time between two of its frames, if there is such
// a limit. Returns null if there is no "signals" key.
std::shared_ptr<Composition> read_composition(const Fields& fields, RuleContext& context,
                                              std::optional<Duration> interval);

}  // namespace canroute
