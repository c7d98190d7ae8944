// The action that generates a frame by itself: once per period, when a source signal changes, or both.
#pragma once

#include "rules/composition.h"

namespace canroute::actions {

struct Periodic {
  Blank blank;
  std::size_t message_room = 0;
  std::optional<Duration> period;
  // If set, a change of a source signal also sends the message and restarts the period, but no sooner than this after
  // the last message.
  std::optional<Duration> least_gap;
  Duration delay{};
  std::shared_ptr<Composition> composition;  // Null if no signal is set.
};

// Runs `own` on each generated frame, then sends it to the route's destinations. No received frame passes this action.
ActionPtr periodic(Periodic settings, Pipeline own);

}  // namespace canroute::actions
