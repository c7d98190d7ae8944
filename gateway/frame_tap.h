// Sees every frame that enters, leaves or is dropped. Called on the forwarding thread, so it may not block.
#pragma once

#include <string_view>

#include "can/frame.h"
#include "time/clock.h"

namespace canroute {

enum class Sighting : std::uint8_t { kReceived, kSent, kDropped };

class FrameTap {
 public:
  virtual ~FrameTap() = default;
  // `reason` is of static storage, and empty unless the frame was dropped.
  virtual void observe(std::string_view port, Sighting sighting, const Frame& frame, TimePoint when,
                       std::string_view reason) = 0;
};

}  // namespace canroute
