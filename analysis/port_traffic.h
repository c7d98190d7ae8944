// Learns what the other nodes on a port send, from its simulated nodes, its recording and its database.
#pragma once

#include "analysis/analysis.h"

namespace canroute {

// A stream of whole multi-frame messages. Its `source` is the stream of the frames that carry the data.
struct LongMessageStream {
  MessageStream stream;
  std::size_t size = 0;
  Envelope envelope;
};

class PortTraffic {
 public:
  // The results are added to `traffic`.
  PortTraffic(const Plan& plan, Observations& observations, KnownTraffic& traffic)
      : plan_(plan), observations_(observations), traffic_(traffic) {}

  // Adds the port's streams of frames.
  void learn_frames(std::size_t port);
  // The multi-frame messages that a route with these settings finds on the port. Call learn_frames() first.
  std::vector<LongMessageStream> learn_messages(std::size_t port, const MultiFrame& settings);

 private:
  void learn_declared_message(std::size_t port, const Message& message, const MultiFrame& settings);
  void learn_series(const std::vector<Duration>& times, Duration recorded, MessageStream& stream);

  const Plan& plan_;
  Observations& observations_;
  KnownTraffic& traffic_;
  std::vector<LongMessageStream> declared_messages_;
};

}  // namespace canroute
