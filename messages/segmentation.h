// Splits a message into all the frames that its sender would put on the bus. For tools, not for the frame path.
#pragma once

#include <vector>

#include "messages/settings.h"

namespace canroute {

// For a connection, assumes that the receiver always asks for the largest window.
std::vector<Frame> frames_of(const Frame& head, const LongMessage& message, const MultiFrame& settings);

}  // namespace canroute
