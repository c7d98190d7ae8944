// A frame that the gateway sends by itself: once a period, when one of its sources changes, or both.
#pragma once

#include "rules/composition.h"

namespace canroute::actions {

struct Periodic {
  Blank blank;
  std::size_t message_room = 0;
  std::optional<Duration> period;
  std::optional<Duration> least_gap;  // Set if a change of a source sends the message too, and starts the period again.
  Duration delay{};
  std::shared_ptr<Composition> composition;  // Null if no signal is set.
};

// Sends along the route, after its own actions have run on each frame. No frame passes through this action.
ActionPtr periodic(Periodic settings, Pipeline own);

}  // namespace canroute::actions
