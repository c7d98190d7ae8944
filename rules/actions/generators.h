// Actions that generate frames. Each runs its nested actions on every frame that it generates, so that counters and
// checksums are up to date.
#pragma once

#include <optional>

#include "rules/action.h"

namespace canroute::actions {

struct Cyclic {
  Duration period{};
  Duration timeout{};                  // Measured from the arrival of the last frame.
  std::optional<Pipeline> substitute;  // Applied to the last frame after the timeout. If empty, sending stops.
  bool immediate = false;              // A new frame is also sent immediately, and restarts the period.
  std::size_t max_ids = 0;
  std::size_t message_room = 0;
};
// Sends the latest frame of each id once per period. The first frame of an id is sent immediately.
ActionPtr cyclic(Cyclic settings, Pipeline rest);

struct Emit {
  std::optional<Blank> blank;  // If empty, a copy of the current frame is sent.
  std::size_t message_room = 0;
  bool to_sender = false;
  std::vector<std::string> ports;  // If empty, and `to_sender` is false, it goes to the route's destinations.
};
ActionPtr emit(Emit settings, Pipeline own);

}  // namespace canroute::actions
