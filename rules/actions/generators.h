// Actions that make frames of their own. Each runs its own actions on every frame it makes, so that counters and
// checksums are fresh.
#pragma once

#include <optional>

#include "rules/action.h"

namespace canroute::actions {

struct Cyclic {
  Duration period{};
  Duration timeout{};                  // Since the last frame came.
  std::optional<Pipeline> substitute;  // After the timeout: applied to the last frame. Without it, sending stops.
  bool immediate = false;              // A new frame also goes at once, and the period starts again.
  std::size_t max_ids = 0;
  std::size_t message_room = 0;
};
// Sends the latest frame of each id once a period. The first one goes at once.
ActionPtr cyclic(Cyclic settings, Pipeline rest);

struct Emit {
  std::optional<Blank> blank;  // Without it, a copy of the frame in hand.
  std::size_t message_room = 0;
  bool to_sender = false;
  std::vector<std::string> ports;  // With neither, it goes where the route leads.
};
ActionPtr emit(Emit settings, Pipeline own);

}  // namespace canroute::actions
