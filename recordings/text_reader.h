// Reads a recording that is text: a candump log, Vector ASC or PEAK TRC, as its first lines show.
#pragma once

#include <memory>

#include "recordings/byte_stream.h"
#include "recordings/logged_frame.h"

namespace canroute {

std::unique_ptr<FrameReader> text_reader(ByteStream& bytes, LogRemarks& remarks);

}  // namespace canroute
