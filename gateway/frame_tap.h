// An observer of every frame that is received, sent or dropped. Called on the forwarding thread, so it must not block.
#pragma once

#include <memory>
#include <optional>
#include <string_view>

#include "can/frame.h"
#include "time/clock.h"

namespace canroute {

enum class Sighting : std::uint8_t { kReceived, kSent, kDropped };

struct RouteOutline;

// The route that did not forward a frame, and the rule that decided so, if any.
struct DropOrigin {
  std::shared_ptr<const RouteOutline> route;
  std::optional<std::uint32_t> rule;
};

class FrameTap {
 public:
  virtual ~FrameTap() = default;
  // `reason` has static storage duration, and is empty unless the frame was dropped.
  virtual void observe(std::string_view port, Sighting sighting, const Frame& frame, TimePoint when,
                       std::string_view reason) = 0;
  virtual void observe_stop(std::string_view port, const Frame& frame, TimePoint when, std::string_view reason,
                            const DropOrigin& /*stopper*/) {
    observe(port, Sighting::kDropped, frame, when, reason);
  }
};

}  // namespace canroute
