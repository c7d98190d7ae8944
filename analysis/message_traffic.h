// Finds multi-frame messages in a recording, and converts a stream of such messages into streams of frames.
#pragma once

#include "analysis/analysis.h"

namespace canroute {

// The messages of one id from one sender.
struct MessageSeries {
  Frame head;            // Has the id of the message.
  std::size_t size = 0;  // The size of the longest message.
  Envelope envelope;
  std::uint32_t data_id = 0;  // The id of the frames that carry the message's data.
  std::vector<Duration> times;
};

std::vector<MessageSeries> find_messages(const std::vector<Observations::Sighting>& frames, const MultiFrame& settings);

// `messages` gives the id, period and jitter of the message. The result has one stream for each id among the frames
// that carry the message, and assumes that all frames of one message can come at once.
std::vector<MessageStream> frame_streams_of(const MessageStream& messages, std::size_t size, const Envelope& envelope,
                                            const MultiFrame& settings);

}  // namespace canroute
