// Reads a text recording: a candump log, Vector ASC or PEAK TRC. The format is detected from the first lines.
#pragma once

#include <memory>

#include "recordings/byte_stream.h"
#include "recordings/logged_frame.h"

namespace canroute {

std::unique_ptr<FrameReader> text_reader(ByteStream& bytes, LogRemarks& remarks);

}  // namespace canroute
