#include "messages/reassembler.h"

#include "messages/nmea2000/fast_packet.h"

namespace canroute {
namespace {

using j1939::Control;

constexpr std::uint32_t kWithoutPriority = 0x3FFFFFF;
// The fast-packet counter wraps after 8 messages. An incomplete message is abandoned well before that, so that it is
// not completed with the frames of a later message that has the same counter.
constexpr std::uint32_t kMaxInterleavedFastPackets = 4;

bool repeats(const Frame& frame, std::span<const std::uint8_t> previous) {
  return std::ranges::equal(std::span(frame.data).first(previous.size()), previous);
}

}  // namespace

Reassembler::Reassembler(MultiFrame settings, SessionObserver& observer)
    : settings_(std::move(settings)), observer_(observer), sessions_(settings_.max_sessions) {
  open_.reserve(sessions_.size());
  for (std::size_t slot = sessions_.size(); slot-- > 0;) {
    sessions_[slot].slot = slot;
    sessions_[slot].message = MessageBuffer(settings_.max_message_size);
    unused_.push_back(&sessions_[slot]);
  }
}

// The two ends of a connection enforce its timeouts. We wait a little longer than they do, so that we see their abort.
TimePoint Reassembler::expiry_of(const MessageSession& session) {
  return session.active +
         (is_connection(session.framing()) ? j1939::kConnectionTimeout + j1939::kResponseTime : j1939::kPacketTimeout) +
         1ns;
}

void Reassembler::expire(TimePoint now) {
  for_each_open([&](MessageSession& session) {
    if (expiry_of(session) <= now) close(session, MessageEvent::kTimedOut);
  });
}

void Reassembler::close_all(MessageEvent how) {
  for_each_open([&](MessageSession& session) { close(session, how); });
}

void Reassembler::close(MessageSession& session, MessageEvent how) {
  if (!std::exchange(session.open_, false)) return;
  open_.erase(std::ranges::find(open_, &session, &Key::session));
  unused_.push_back(&session);
  if (session.received == session.packets && how != MessageEvent::kAborted) how = MessageEvent::kWhole;
  observer_.ended(session, session.has_gap ? MessageEvent::kMissingFrame : how);
}

void Reassembler::fail_session(MessageSession& session, const Frame& frame, MessageEvent why) {
  close(session, why);
  observer_.rejected(frame, std::nullopt);
}

MessageSession* Reassembler::find(std::uint64_t lane, std::uint32_t channel, TimePoint now) {
  const auto key =
      std::ranges::find_if(open_, [=](const Key& one) { return one.channel == channel && one.lane == lane; });
  if (key == open_.end()) return nullptr;
  if (expiry_of(*key->session) > now) return key->session;
  close(*key->session, MessageEvent::kTimedOut);
  return nullptr;
}

// If the table is full, the new session is refused, so that a flood of first frames cannot evict running sessions.
MessageSession* Reassembler::open(const Frame& frame, std::uint64_t lane, std::uint32_t channel, TimePoint now) {
  if (MessageSession* old = find(lane, channel, now)) {
    const bool just_begun = old->received == (old->framing() == Framing::kFastPacket ? 1 : 0);
    if (just_begun && !is_connection(old->framing()) && frame == old->first) {
      old->active = now;
      observer_.rejected(frame, MessageEvent::kRepeatedFrame);
      return nullptr;
    }
    close(*old, MessageEvent::kMissingFrame);
  }
  const auto is_of_sender = [&](const Key& key) {
    return key.lane == lane && j1939::source(key.channel) == j1939::source(channel);
  };
  if (unused_.empty() || std::cmp_greater_equal(std::ranges::count_if(open_, is_of_sender), kMaxSessionsOfOneSender)) {
    observer_.rejected(frame, MessageEvent::kNoRoom);
    return nullptr;
  }
  MessageSession& session = *unused_.back();
  unused_.pop_back();
  open_.push_back({lane, channel, &session});
  session.lane = lane;
  session.first = frame;
  session.head = {.id = frame.id, .extended = true};
  session.received = session.offset_ = session.overtaken_ = 0;
  session.has_gap = session.was_complete = session.collects = false;
  session.open_ = true;
  session.active = now;
  session.message->resize(0);
  return &session;
}

void Reassembler::begin(MessageSession& session) {
  observer_.begun(session);
  assert(!session.collects || session.size <= session.message->capacity());
}

void Reassembler::take(const Frame& frame, std::uint64_t lane, TimePoint now) {
  if (frame.len < 2) return observer_.rejected(frame, MessageEvent::kMalformed);
  if (!j1939::is_transport_pgn(j1939::pgn(frame.id))) return take_fast_packet(frame, lane, now);
  if (!j1939::is_data_frame(frame)) return take_control(frame, lane, now);
  MessageSession* session = find(lane, j1939::Channel::of(frame).key(), now);
  if (session == nullptr) return observer_.rejected(frame, MessageEvent::kStrayFrame);
  take_packet(*session, frame, session->offset_ + frame.data[0], now);
}

void Reassembler::take_fast_packet(const Frame& frame, std::uint64_t lane, TimePoint now) {
  const std::uint32_t channel = (frame.id & kWithoutPriority) | std::uint32_t{nmea2000::sequence_of(frame)} << 26U;
  if (nmea2000::index_of(frame) == 0) return begin_fast_packet(frame, lane, channel, now);
  MessageSession* session = find(lane, channel, now);
  if (session == nullptr) return observer_.rejected(frame, MessageEvent::kStrayFrame);
  take_packet(*session, frame, nmea2000::index_of(frame) + 1, now);
}

void Reassembler::begin_fast_packet(const Frame& frame, std::uint64_t lane, std::uint32_t channel, TimePoint now) {
  const std::size_t size = frame.data[1];
  if (size > kMaxFastPacketSize || frame.len < 2 + std::min(size, nmea2000::kBytesInFirstFrame))
    return observer_.rejected(frame, MessageEvent::kMalformed);
  for_each_open([&](MessageSession& older) {
    if (older.lane == lane && ((older.first.id ^ frame.id) & kWithoutPriority) == 0 && !(older.first == frame) &&
        ++older.overtaken_ == kMaxInterleavedFastPackets)
      close(older, MessageEvent::kMissingFrame);
  });
  MessageSession* session = open(frame, lane, channel, now);
  if (session == nullptr) return;
  session->size = frame.data[1];
  session->packets = nmea2000::frames_for(size);
  session->message->envelope = {.arrived_by = Framing::kFastPacket, .sequence = nmea2000::sequence_of(frame)};
  begin(*session);
  if (session->open_) take_packet(*session, frame, 1, now);
}

void Reassembler::announce(const Frame& frame, const Control& control, std::uint64_t lane, TimePoint now) {
  const auto channel = j1939::Channel::of(frame);
  MessageSession* session = open(frame, lane, channel.key(), now);
  if (session == nullptr) return;
  session->head.id = j1939::make_id(j1939::priority(frame.id), control.pgn, channel.destination, channel.source);
  session->size = control.size;
  session->packets = packets_for(control.size);
  session->largest_window = control.count;
  const Framing connection = channel.extended ? Framing::kExtendedConnection : Framing::kConnection;
  session->message->envelope = {
      .arrived_by = control.kind == Control::Kind::kBroadcast ? Framing::kBroadcast : connection,
      .destination =
          static_cast<std::uint8_t>(j1939::has_destination(control.pgn) ? j1939::kGlobalAddress : channel.destination)};
  begin(*session);
  if (session->open_) observer_.took(*session, frame, false);
}

void Reassembler::take_control(const Frame& frame, std::uint64_t lane, TimePoint now) {
  const auto control = Control::read(frame);
  if (!control) return observer_.rejected(frame, MessageEvent::kMalformed);
  if (control->kind == Control::Kind::kBroadcast || control->kind == Control::Kind::kRequest)
    return announce(frame, *control, lane, now);

  // Two nodes can have a connection in each direction at once, and either end of either may abort.
  const auto session_on = [&](j1939::Channel channel) {
    MessageSession* found = find(lane, channel.key(), now);
    return found != nullptr && found->pgn() == control->pgn ? found : nullptr;
  };
  const auto channel = j1939::Channel::of(frame);
  const bool may_be_senders = control->kind == Control::Kind::kOffset || control->kind == Control::Kind::kAbort;
  MessageSession* session = may_be_senders ? session_on(channel) : nullptr;
  const bool from_receiver = session == nullptr;
  if (from_receiver && control->is_reply()) session = session_on(channel.reversed());
  if (session == nullptr || (from_receiver && !is_connection(session->framing())))
    return observer_.rejected(frame, MessageEvent::kStrayFrame);
  session->active = now;
  if (control->kind == Control::Kind::kOffset) session->offset_ = control->packet;
  observer_.took(*session, frame, from_receiver);
  if (control->is_reply()) note_reply(*session, *control, now);
}

void Reassembler::note_reply(MessageSession& session, const Control& reply, TimePoint now) {
  session.active = now;
  if (reply.kind == Control::Kind::kAbort) return close(session, MessageEvent::kAborted);
  if (reply.kind == Control::Kind::kAcknowledge) return close(session, MessageEvent::kMissingFrame);
  if (reply.count == 0 || reply.packet == 0) return;
  session.has_gap = reply.packet - 1 > session.received;
  session.received = std::min(session.received, reply.packet - 1);
}

void Reassembler::take_packet(MessageSession& session, const Frame& frame, std::uint32_t packet, TimePoint now) {
  const bool connected = is_connection(session.framing());
  if (packet > 0 && packet <= session.received &&
      (connected || (packet == session.received && repeats(frame, session.previous_))))
    return observer_.rejected(frame, MessageEvent::kRepeatedFrame);
  if (packet == 0 || packet > session.packets) return fail_session(session, frame, MessageEvent::kMalformed);
  session.active = now;
  if (packet != session.received + 1) {
    if (!connected) return fail_session(session, frame, MessageEvent::kMissingFrame);
    session.has_gap = true;
    return observer_.took(session, frame, false);
  }

  // In a fast packet, the size takes the place of the first byte of data.
  const std::size_t shift = session.framing() == Framing::kFastPacket ? 1 : 0;
  const std::size_t start = packet == 1 ? 0 : (packet - 1) * kBytesPerPacket - shift;
  const std::size_t end = std::min<std::size_t>(packet * kBytesPerPacket - shift, session.size);
  const auto bytes = frame.payload().subspan(packet == 1 ? 1 + shift : 1);
  if (bytes.size() < end - start) return fail_session(session, frame, MessageEvent::kMalformed);
  if (session.collects) {
    session.message->resize(end);
    std::ranges::copy(bytes.first(end - start), session.message->payload().subspan(start).begin());
  }
  std::copy_n(frame.data.begin(), session.previous_.size(), session.previous_.begin());
  if (++session.received == session.packets) session.has_gap = false;
  observer_.took(session, frame, false);
  if (!session.open_ || session.received < session.packets) return;
  if (!std::exchange(session.was_complete, true)) observer_.completed(session);
  if (!connected) close(session, MessageEvent::kWhole);
}

}  // namespace canroute
