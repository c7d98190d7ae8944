// Reads Vector's binary logging format, BLF. Memory holds one container at a time.
#pragma once

#include <memory>

#include "recordings/inflate.h"
#include "recordings/logged_frame.h"

namespace canroute {

bool is_blf(Bytes start);
std::unique_ptr<FrameReader> blf_reader(ByteStream& bytes, ExpansionLimit& expansion, LogRemarks& remarks);

}  // namespace canroute
