// Reads the CAN frames in a pcapng file, as Wireshark writes it. Memory holds one block at a time.
#pragma once

#include <memory>

#include "recordings/byte_stream.h"
#include "recordings/logged_frame.h"

namespace canroute {

bool is_pcapng(Bytes start);
std::unique_ptr<FrameReader> pcapng_reader(ByteStream& bytes, LogRemarks& remarks);

}  // namespace canroute
