// The entry point of a fuzzer, which defines fuzz().
#pragma once

#include <cstdlib>

#include "can/frame_text.h"
#include "text/byte_order.h"
#include "text/text.h"

namespace canroute {

void fuzz(std::string_view input);

inline void require(bool promise) {
  if (!promise) std::abort();
}

// Whatever a parser hands on is a frame that a bus could carry, with nothing hidden past its end.
inline void require_sound(const Frame& frame) {
  require(!frame.error && flaw_of(frame) == nullptr && parse_frame(to_text(frame)).data == frame.data);
}

}  // namespace canroute

// NOLINTNEXTLINE(misc-definitions-in-headers, readability-identifier-naming): each fuzzer is one file.
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  canroute::fuzz(canroute::text_of({data, size}));
  return 0;
}
