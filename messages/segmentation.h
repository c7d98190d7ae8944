// All the frames that the sender of a message puts on the bus, for tools that are not on the frame path.
#pragma once

#include <vector>

#include "messages/settings.h"

namespace canroute {

// A connection comes out as if its receiver had always asked for as much as it can.
std::vector<Frame> frames_of(const Frame& head, const LongMessage& message, const MultiFrame& settings);

}  // namespace canroute
