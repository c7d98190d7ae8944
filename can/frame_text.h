// The one text form of a frame, as in can-utils: 123#DEADBEEF, 123#R4, 123##1AABB. Not for the frame path.
#pragma once

#include <string>
#include <string_view>

#include "can/frame.h"
#include "time/clock.h"

namespace canroute {

std::string to_text(const Frame& frame);
// Throws BadInput.
Frame parse_frame(std::string_view text);
// Sets the id and format from 3 or 8 hex digits. Throws BadInput.
void parse_frame_id(std::string_view digits, Frame& frame);

// As a configuration writes it: 0x123 or 0x00000123.
std::string id_text(TaggedId id);
// "(1485365657.277212) can0 123#AABB", without a line end.
std::string log_line(Duration since_1970, std::string_view interface, const Frame& frame);
// The same for a message that is longer than a frame.
std::string log_line(Duration since_1970, std::string_view interface, std::string_view text);

}  // namespace canroute
