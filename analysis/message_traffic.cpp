#include "analysis/message_traffic.h"

#include "messages/reassembler.h"
#include "messages/segmentation.h"

namespace canroute {
namespace {

struct MessageFinder final : SessionObserver {
  void begun(MessageSession& session) override {
    MessageSeries& series = by_id[{session.head.id, session.message->envelope.destination}];
    series.times.push_back(session.active.time_since_epoch());
    if (session.size < series.size) return;
    series.head = session.head;
    series.size = std::min<std::size_t>(session.size, kLargestMessageBuffer);
    series.envelope = session.message->envelope;
  }
  void took(MessageSession& session, const Frame& frame, bool from_receiver) override {
    if (!from_receiver) by_id[{session.head.id, session.message->envelope.destination}].data_id = frame.id;
  }
  void completed(MessageSession& /*session*/) override {}

  std::map<std::pair<std::uint32_t, std::uint8_t>, MessageSeries> by_id;
};

}  // namespace

std::vector<MessageSeries> find_messages(const std::vector<Observations::Sighting>& frames,
                                         const MultiFrame& settings) {
  MessageFinder finder;
  Reassembler reassembler(settings, finder);
  for (const Observations::Sighting& seen : frames) {
    Frame frame{.id = seen.id, .len = seen.length, .extended = true};
    std::ranges::copy(seen.data, frame.data.begin());
    if (!reassembler.is_part(frame)) continue;
    reassembler.expire(TimePoint(seen.time));
    reassembler.take(frame, 0, TimePoint(seen.time));
  }
  std::vector<MessageSeries> result;
  result.reserve(finder.by_id.size());
  for (auto& entry : finder.by_id) result.push_back(std::move(entry.second));
  return result;
}

std::vector<MessageStream> frame_streams_of(const MessageStream& messages, std::size_t size, const Envelope& envelope,
                                            const MultiFrame& settings) {
  MessageBuffer message(size);
  message->resize(size);
  message->envelope = envelope;
  std::vector<Frame> frames = frames_of(messages.frame, *message, settings);
  if (is_connection(settings.framing_for(messages.frame, size, envelope))) {
    // The receiver sends a CTS for each window, and an acknowledgement.
    const Frame reply =
        j1939::Control{}.frame(j1939::Channel::of(frames.front()).reversed(), j1939::priority(messages.frame.id));
    frames.insert(frames.end(), (packets_for(size) + j1939::kMaxWindow - 1) / j1939::kMaxWindow + 1, reply);
  }
  std::map<std::uint32_t, std::pair<Frame, std::int64_t>> by_id;
  for (const Frame& frame : frames) ++by_id.try_emplace(frame.id, frame, 0).first->second.second;
  std::vector<MessageStream> result;
  for (const auto& entry : by_id) {
    const auto& [frame, count] = entry.second;
    MessageStream& stream = result.emplace_back(messages);
    stream.frame = frame;
    stream.period = messages.period / count;
    stream.jitter += stream.period * (count - 1);
  }
  return result;
}

}  // namespace canroute
