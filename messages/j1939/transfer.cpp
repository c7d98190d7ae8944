#include "messages/j1939/transfer.h"

namespace canroute::j1939 {
namespace {

constexpr Duration kBusyPoll = 10ms;
// A receiver may pause a connection and ask for retransmissions, but these limits stop it from doing so for ever.
constexpr Duration kLongestPause = 10s;
constexpr std::uint64_t kMaxSendsOfEachPacket = 4;

}  // namespace

void Transfer::prepare(std::uint32_t id, const LongMessage& message, Framing framing) {
  *this = {};
  payload_ = message.payload();
  channel_ = {source(id), destination_of(id, message.envelope), framing == Framing::kExtendedConnection};
  pgn_ = pgn(id);
  priority_ = priority(id);
  packets_ = packets_for(message.size());
  overheard_ = message.envelope.overheard;
}

Control Transfer::announcement(Control::Kind kind) const {
  return {.kind = kind, .pgn = pgn_, .size = static_cast<std::uint32_t>(payload_.size())};
}

void Transfer::start(TimePoint now, Sink& sink) {
  const bool is_broadcast = channel_.destination == kGlobalAddress;
  sink.send(
      announcement(is_broadcast ? Control::Kind::kBroadcast : Control::Kind::kRequest).frame(channel_, priority_));
  active_ = progressed_ = now;
  due_ = now + (is_broadcast ? kBroadcastGap : kBusyPoll);
}

void Transfer::send_window(std::uint32_t first, std::uint32_t count, Sink& sink) {
  const std::uint32_t offset = channel_.extended ? first - 1 : 0;
  if (channel_.extended) {
    sink.send(Control{.kind = Control::Kind::kOffset, .pgn = pgn_, .count = count, .packet = offset}.frame(channel_,
                                                                                                           priority_));
  }
  for (next_ = first; next_ < first + count; ++next_)
    sink.send(data_frame(channel_, priority_, payload_, next_, offset));
  packets_sent_ += count;
}

void Transfer::step(TimePoint now, Sink& sink) {
  if (channel_.destination == kGlobalAddress) return step_broadcast(now, sink);
  if (sink.is_busy()) {
    active_ = progressed_ = now;
    due_ = now + kBusyPoll;
  } else if (overheard_ && next_ == 1 && now < active_ + kResponseTime) {
    due_ = active_ + kResponseTime;
  } else if (overheard_) {
    step_overheard(now, sink);
  } else if (now >= active_ + kConnectionTimeout || now >= progressed_ + kLongestPause) {
    give_up(AbortReason::kTimeout, MessageEvent::kUnanswered, sink);
  } else {
    due_ = active_ + kConnectionTimeout;
  }
}

// The gap counts from when a frame was actually sent, so that a delay in the queue does not shorten the next gap.
void Transfer::step_broadcast(TimePoint now, Sink& sink) {
  const bool is_busy = sink.is_busy();
  due_ = now + (is_busy ? kBusyPoll : kBroadcastGap);
  if (std::exchange(was_busy_, is_busy) || is_busy) return;
  send_window(next_, 1, sink);
  if (next_ > packets_) result_ = MessageEvent::kResent;
}

// The real receiver is on the bus that the message came from, and no node has answered on this bus. So we send both
// sides of the session, CTS and acknowledgement included, for the nodes that only listen.
void Transfer::step_overheard(TimePoint now, Sink& sink) {
  const std::uint32_t count = std::min(packets_ - next_ + 1, kMaxWindow);
  const Control clear{.kind = Control::Kind::kClear, .pgn = pgn_, .count = count, .packet = next_};
  sink.send(clear.frame(channel_.reversed(), priority_));
  send_window(next_, count, sink);
  due_ = now + kBusyPoll;
  if (next_ <= packets_) return;
  sink.send(announcement(Control::Kind::kAcknowledge).frame(channel_.reversed(), priority_));
  result_ = MessageEvent::kResent;
}

bool Transfer::take_reply(Channel from, const Control& reply, TimePoint now, Sink& sink) {
  if (from != channel_.reversed() || reply.pgn != pgn_ || channel_.destination == kGlobalAddress || result_)
    return false;
  overheard_ = false;
  active_ = now;
  due_ = now + kBusyPoll;
  if (reply.kind == Control::Kind::kAbort) {
    result_ = MessageEvent::kRefused;
  } else if (reply.kind == Control::Kind::kAcknowledge) {
    result_ = packets_sent_ >= packets_ ? MessageEvent::kResent : MessageEvent::kRefused;
  } else if (reply.count > 0) {
    if (reply.packet == 0 || reply.packet > packets_ || packets_sent_ >= packets_ * kMaxSendsOfEachPacket) {
      give_up(AbortReason::kBadSequence, MessageEvent::kRefused, sink);
      return true;
    }
    answered_ = true;
    progressed_ = now;
    send_window(reply.packet, std::min(reply.count, packets_ - reply.packet + 1), sink);
  }
  return true;
}

void Transfer::give_up(AbortReason reason, MessageEvent result, Sink& sink) {
  sink.send(Control::abort(pgn_, reason).frame(channel_, priority_));
  result_ = result;
}

void Transfer::cut_short(Sink& sink) {
  if (channel_.destination != kGlobalAddress)
    return give_up(AbortReason::kNoResources, MessageEvent::kInterrupted, sink);
  send_window(next_, packets_ - next_ + 1, sink);
  result_ = MessageEvent::kResent;
}

}  // namespace canroute::j1939
