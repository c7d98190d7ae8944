// Messages of several frames as the analysis sees them: found in a recording, and turned back into streams of frames.
#pragma once

#include "analysis/analysis.h"

namespace canroute {

// The messages of one id from one sender.
struct MessageSeries {
  Frame head;
  std::size_t size = 0;  // Of the longest.
  Envelope envelope;
  std::uint32_t data_id = 0;  // Of the frames that carry its data.
  std::vector<Duration> times;
};

std::vector<MessageSeries> find_messages(const std::vector<Observations::Sighting>& frames, const MultiFrame& settings);

// `messages` has the message's id in its frame, and its period and jitter. Each id of its frames becomes a stream, in
// which the frames of one message may all come at once.
std::vector<MessageStream> frame_streams_of(const MessageStream& messages, std::size_t size, const Envelope& envelope,
                                            const MultiFrame& settings);

}  // namespace canroute
