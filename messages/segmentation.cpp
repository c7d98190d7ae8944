#include "messages/segmentation.h"

#include "messages/j1939/transfer.h"
#include "messages/nmea2000/fast_packet.h"

namespace canroute {
namespace {

struct FrameCollector final : j1939::Transfer::Sink {
  void send(const Frame& frame) override { frames.push_back(frame); }
  [[nodiscard]] bool is_busy() const override { return false; }
  std::vector<Frame> frames;
};

}  // namespace

std::vector<Frame> frames_of(const Frame& head, const LongMessage& message, const MultiFrame& settings) {
  FrameCollector sink;
  const Framing framing = settings.framing_for(head, message.size(), message.envelope);
  if (framing == Framing::kOneFrame) {
    sink.send(single_frame(head, message));
  } else if (framing == Framing::kFastPacket) {
    for (std::uint32_t index = 0; index < nmea2000::frames_for(message.size()); ++index)
      sink.send(nmea2000::fast_packet_frame(head.id, message.payload(), message.envelope.sequence, index));
  } else {
    j1939::Transfer transfer;
    transfer.prepare(head.id, message, framing);
    transfer.start({}, sink);
    if (framing == Framing::kBroadcast) transfer.cut_short(sink);
    j1939::Control clear{j1939::Control::Kind::kClear, j1939::pgn(head.id), 0, j1939::kMaxWindow, 1};
    for (; is_connection(framing) && clear.packet <= packets_for(message.size()); clear.packet += clear.count)
      transfer.take_reply(transfer.channel().reversed(), clear, {}, sink);
  }
  return std::move(sink.frames);
}

}  // namespace canroute
