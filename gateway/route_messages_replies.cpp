// The part of Route::Messages that replies to the sender of a J1939 connection. It relays the real receiver's replies,
// or generates replies on the receiver's behalf.
#include "gateway/gateway.h"
#include "gateway/route_messages.h"

namespace canroute {

void Route::Messages::send_to_sender(const MessageSession& session, const Frame& frame, TimePoint received) {
  const Decision& decision = decisions_[session.slot];
  const MessagePart part{route_.gateway_.next_message_serial(), frame.id, MessagePart::Place::kReply};
  const std::uint32_t link = decision.origin.link;
  route_.sources_[decision.origin.source]->offer(frame, received, {.part = &part},
                                                 link != 0 ? Recipients{Recipients::Kind::kOnly, link} : Recipients{});
}

std::optional<const PortState*> Route::Messages::take_reply(const ReceivedReply& reply) {
  MessageSession* answered = nullptr;
  reassembler_.for_each_open([&](MessageSession& session) {
    const Decision& decision = decisions_[session.slot];
    if (decision.mode != Decision::Mode::kStream || !is_connection(session.framing()) ||
        j1939::pgn(decision.head.id) != reply.control.pgn)
      return;
    route_.for_each_destination(decision.origin, [&](const Outlet& outlet, Recipients recipients) {
      if (outlet.port == &reply.port && recipients.include(reply.link) &&
          channel_on(outlet, session).reversed() == j1939::Channel::of(reply.frame))
        answered = &session;
    });
  });
  std::optional<const PortState*> sender;
  if (answered != nullptr) {
    sender = route_.sources_[decisions_[answered->slot].origin.source];
    send_to_sender(*answered,
                   j1939::readdressed(reply.frame, answered->channel().reversed(), j1939::priority(reply.frame.id),
                                      answered->pgn()),
                   reply.when);
    reassembler_.note_reply(*answered, reply.control, route_.scheduler().now());
  } else if (const auto dispatch = outbox_.take_reply(reply)) {
    sender = dispatch->came_from;
  }
  if (sender)
    ++route_.counters_.outcomes[static_cast<std::size_t>(answered != nullptr ? Outcome::kForwarded : Outcome::kHeld)];
  return sender;
}

void Route::Messages::answer(const MessageSession& session, const j1939::Control& control) {
  route_.count(Incident::kGenerated);
  send_to_sender(session, control.frame(session.channel().reversed(), j1939::priority(session.first.id)),
                 route_.scheduler().now());
}

// The receiver may be on the sender's own bus, where a second answer would break the session. So the route waits for
// the standard's response time before it answers, unless the receiver is known to be on the far side of the route.
void Route::Messages::offer_to_receive(MessageSession& session) {
  Decision& decision = decisions_[session.slot];
  const PortState& port = *route_.sources_[decision.origin.source];
  if (port.plan().read_only || route_.plan_.to.empty()) return;
  const bool is_far = far_addresses_[decision.origin.source][session.channel().destination];
  decision.answer = Decision::Answer::kListening;
  decision.answer_by = route_.scheduler().now() + (is_far ? 0ms : j1939::kResponseTime);
}

void Route::Messages::follow_connection(MessageSession& session, const Frame& frame, bool from_receiver) {
  Decision& decision = decisions_[session.slot];
  if (frame == session.first) return;
  if (from_receiver || decision.answer != Decision::Answer::kReceiving) {
    session.message->envelope.overheard = true;
    decision.answer = Decision::Answer::kNone;
    decision.answer_by = kNever;
  } else if (session.has_gap) {
    answer(session, j1939::Control::abort(session.pgn(), j1939::AbortReason::kBadSequence));
    reassembler_.close(session, MessageEvent::kMissingFrame);
  } else if (j1939::is_data_frame(frame) && session.received == decision.window_end &&
             session.received < session.packets) {
    ask_for_window(session);
  }
}

void Route::Messages::ask_for_window(MessageSession& session) {
  const std::uint32_t count = std::min(session.largest_window, session.packets - session.received);
  decisions_[session.slot].window_end = session.received + count;
  session.active = route_.scheduler().now();
  answer(session,
         {.kind = j1939::Control::Kind::kClear, .pgn = session.pgn(), .count = count, .packet = session.received + 1});
}

void Route::Messages::conclude(MessageSession& session, bool delivered) {
  const j1939::Control acknowledgement{
      .kind = j1939::Control::Kind::kAcknowledge, .pgn = session.pgn(), .size = session.size};
  answer(session, delivered ? acknowledgement : j1939::Control::abort(session.pgn(), j1939::AbortReason::kNoResources));
  reassembler_.close(session, MessageEvent::kWhole);
}

// Runs when `answer_by` is reached. A sender that is about to time out gets its acknowledgement if the real receiver
// has accepted the connection, and an abort if not. If no local receiver has answered a request, the route answers it.
void Route::Messages::answer_in_time(MessageSession& session) {
  Decision& decision = decisions_[session.slot];
  const std::uint64_t serial = decision.part.serial;
  decision.answer_by = kNever;
  if (decision.answer == Decision::Answer::kAwaitingResult) {
    const bool was_accepted = outbox_.was_answered(serial);
    if (!was_accepted)
      outbox_.cut_short([serial](const Outbox::Dispatch& dispatch) { return dispatch.cause == serial; },
                        MessageEvent::kUnanswered);
    far_addresses_[decision.origin.source][session.channel().destination] = was_accepted;
    conclude(session, was_accepted);
  } else if (decision.answer == Decision::Answer::kListening &&
             route_.gateway_.channels().claim(*route_.sources_[decision.origin.source], session.channel(),
                                              ChannelClaims::Role::kReceiver, serial)) {
    decision.answer = Decision::Answer::kReceiving;
    ask_for_window(session);
  }
}

void Route::Messages::on_result(MessageEvent result, std::uint64_t cause) {
  count(result);
  const bool delivered = result == MessageEvent::kResent;
  if (cause == 0 || (!delivered && outbox_.has(cause))) return;
  reassembler_.for_each_open([&](MessageSession& session) {
    const Decision& decision = decisions_[session.slot];
    if (decision.part.serial != cause || decision.answer != Decision::Answer::kAwaitingResult) return;
    far_addresses_[decision.origin.source][session.channel().destination] = delivered;
    conclude(session, delivered);
  });
}

}  // namespace canroute
