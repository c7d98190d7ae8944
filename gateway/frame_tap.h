// Sees every frame that enters, leaves or is dropped. Called on the forwarding thread, so it may not block.
#pragma once

#include <memory>
#include <optional>
#include <string_view>

#include "can/frame.h"
#include "time/clock.h"

namespace canroute {

enum class Sighting : std::uint8_t { kReceived, kSent, kDropped };

struct RouteOutline;

// The route that has not forwarded a frame, and the rule if one has decided that.
struct Stopper {
  std::shared_ptr<const RouteOutline> route;
  std::optional<std::uint32_t> rule;
};

class FrameTap {
 public:
  virtual ~FrameTap() = default;
  // `reason` is of static storage, and empty unless the frame was dropped.
  virtual void observe(std::string_view port, Sighting sighting, const Frame& frame, TimePoint when,
                       std::string_view reason) = 0;
  virtual void observe_stop(std::string_view port, const Frame& frame, TimePoint when, std::string_view reason,
                            const Stopper& /*stopper*/) {
    observe(port, Sighting::kDropped, frame, when, reason);
  }
};

}  // namespace canroute
