// Reads the CAN frames in a pcap file, as tcpdump writes it. Memory holds one packet at a time.
#pragma once

#include <memory>

#include "recordings/byte_stream.h"
#include "recordings/logged_frame.h"

namespace canroute {

bool is_pcap(Bytes start);
std::unique_ptr<FrameReader> pcap_reader(ByteStream& bytes, LogRemarks& remarks);

}  // namespace canroute
