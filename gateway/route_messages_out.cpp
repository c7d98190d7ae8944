// The sending part of Route::Messages: forwards the frames of streamed messages, and segments collected messages.
#include "gateway/gateway.h"
#include "gateway/route_messages.h"
#include "messages/nmea2000/fast_packet.h"

namespace canroute {

j1939::Channel Route::Messages::channel_on(const Outlet& outlet, const MessageSession& session) {
  const Decision& decision = decisions_[session.slot];
  j1939::Channel channel{j1939::source(decision.head.id), destination_of(decision.head.id, session.message->envelope),
                         session.channel().extended};
  route_.for_each_translator(decision.origin, outlet,
                             [&](const j1939::AddressTranslator& one) { channel = one.translated(channel); });
  return channel;
}

// Sessions on one channel must not interleave, even if they matched different rules. So the channel's order group
// replaces the rule's, unless the whole route has `keep_order`.
Handling Route::Messages::transport_handling(std::uint32_t rule, const Outlet& outlet, j1939::Channel channel) const {
  Handling handling = route_.handling_of(rule, outlet);
  if (!route_.plan_.keep_order) handling.order_group = order_group_of(channel);
  return handling;
}

bool Route::Messages::claim_channels(const MessageSession& session) {
  if (session.framing() == Framing::kFastPacket) return true;
  const Decision& decision = decisions_[session.slot];
  ChannelClaims& channels = route_.gateway_.channels();
  outbox_.advance();  // A message that has been waiting goes first.
  bool are_free = true;
  route_.for_each_destination(decision.origin, [&](const Outlet& outlet, Recipients) {
    are_free = are_free && channels.claim(*outlet.port, channel_on(outlet, session), ChannelClaims::Role::kSender,
                                          decision.part.serial);
  });
  if (!are_free) {
    channels.release(decision.part.serial);
  } else if (is_connection(session.framing())) {
    // The real receiver answers through this route, so no other route may answer on its behalf.
    channels.claim(*route_.sources_[decision.origin.source], session.channel(), ChannelClaims::Role::kReceiver,
                   decision.part.serial);
  }
  return are_free;
}

void Route::Messages::stream(const MessageSession& session, const Frame& frame, bool from_receiver) {
  Decision& decision = decisions_[session.slot];
  ++route_.counters_.outcomes[static_cast<std::size_t>(Outcome::kForwarded)];
  const std::uint32_t id = decision.head.id;
  const bool has_new_priority = j1939::priority(id) != j1939::priority(session.head.id);
  const std::uint32_t priority = j1939::priority(has_new_priority ? id : frame.id);
  const bool is_fast_packet = session.framing() == Framing::kFastPacket;
  Frame renamed = frame;
  if (is_fast_packet) {
    renamed.id = id;
  } else {
    const j1939::Channel channel{j1939::source(id), destination_of(id, session.message->envelope),
                                 session.channel().extended};
    renamed = j1939::readdressed(frame, from_receiver ? channel.reversed() : channel, priority, j1939::pgn(id));
  }
  route_.for_each_destination(decision.origin, [&](const Outlet& outlet, Recipients recipients) {
    Frame translated = renamed;
    route_.for_each_translator(decision.origin, outlet,
                               [&](j1939::AddressTranslator& one) { one.translate(translated); });
    Handling handling = is_fast_packet ? route_.handling_of(decision.rule, outlet)
                                       : transport_handling(decision.rule, outlet, channel_on(outlet, session));
    handling.part = &decision.part;
    outlet.port->offer(translated, decision.origin.received, handling, recipients);
  });
  decision.part.place = MessagePart::Place::kLater;
}

bool Route::Messages::waits_in_a_queue(const MessageSession& session) {
  const Decision& decision = decisions_[session.slot];
  bool waits = false;
  route_.for_each_destination(decision.origin, [&](const Outlet& outlet, Recipients) {
    waits = waits || outlet.port->holds_message(decision.part.serial);
  });
  return waits;
}

std::uint8_t& Route::Messages::last_sequence_of(std::uint32_t id) { return last_sequences_[id * 0x9E3779B1U >> 22U]; }

void Route::Messages::assign_next_sequence(const Passage& passage) {
  if (!reassembler_.settings().is_fast_packet(passage.frame.id)) return;
  std::uint8_t& last = last_sequence_of(passage.frame.id);
  passage.message->envelope.sequence = last = static_cast<std::uint8_t>((last + 1U) % nmea2000::kSequences);
}

void Route::Messages::send(const Outlet& outlet, const Passage& passage, Recipients recipients) {
  const Framing framing =
      reassembler_.settings().framing_for(passage.frame, passage.message->size(), passage.message->envelope);
  if (framing == Framing::kOneFrame)
    return route_.offer_translated(outlet, passage.branch(single_frame(passage.frame, *passage.message), nullptr),
                                   recipients);

  std::uint32_t id = passage.frame.id;
  LongMessage& message = *translated_.copy_of(passage.message);
  route_.for_each_translator(passage.origin, outlet,
                             [&](const j1939::AddressTranslator& one) { id = one.translate(id, message); });
  if (framing != Framing::kFastPacket) {
    const j1939::Channel channel{j1939::source(id), destination_of(id, message.envelope),
                                 framing == Framing::kExtendedConnection};
    const PortState* source =
        passage.origin.source < route_.sources_.size() ? route_.sources_[passage.origin.source] : nullptr;
    const Outbox::Dispatch dispatch{outlet.port,
                                    recipients,
                                    transport_handling(passage.rule, outlet, channel),
                                    id,
                                    framing,
                                    source,
                                    is_connection(framing) ? cause_ : 0};
    if (outbox_.send(dispatch, message)) return;
    was_refused_ = true;
    return count(MessageEvent::kNoRoom);
  }

  MessagePart part{route_.gateway_.next_message_serial(), id};
  Handling handling = route_.handling_of(passage.rule, outlet);
  handling.part = &part;
  for (std::uint32_t index = 0; index < nmea2000::frames_for(message.size()); ++index) {
    outlet.port->offer(nmea2000::fast_packet_frame(id, message.payload(), message.envelope.sequence, index),
                       passage.origin.received, handling, recipients);
    part.place = MessagePart::Place::kLater;
  }
  outlet.port->end_message(part.serial, true);
  count(MessageEvent::kResent);
}

}  // namespace canroute
