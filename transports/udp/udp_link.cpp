#include "transports/udp/udp_link.h"

#include <fmt/core.h>

#include <random>

#include "text/units.h"
#include "transports/io/descriptor.h"

namespace canroute {

UdpLink::UdpLink(Shared& shared, UdpPeer& peer)
    : shared_(shared),
      peer_(peer),
      backlog_(shared.host->open(*this)),
      batcher_(shared.loop.scheduler(), shared.settings.batch,
               std::min(shared.settings.carrier.mtu / 14, Backlog::kMostTaken)),
      retry_timer_(shared.loop.scheduler(), [this] { wake(); }),
      session_(std::random_device()()) {}

bool UdpLink::has_moved_to(const Address& address, const Datagram& datagram) const {
  if (datagram.trailer) return datagram.trailer->session == peer_session_;
  return address.ip == peer_.addresses().front().ip && last_sequence_ &&
         datagram.sequence == static_cast<std::uint8_t>(*last_sequence_ + 1);
}

bool UdpLink::take(const Datagram& datagram, Bytes bytes, const Address& sender, TimePoint when) {
  PortCondition& counts = shared_.host->condition();
  if (!backlog_) {
    backlog_ = shared_.host->open(*this);
    shared_.host->info(peer_.name() + " answers again");
  }
  if (const auto& trailer = datagram.trailer) {
    last_trailer_ = peer_.last_heard();
    // A peer that has just started learns at once that we are a canroute too.
    if (std::exchange(peer_session_, trailer->session) != trailer->session) {
      counts.count(TunnelEvent::kConnected);
      ping();
    }
    if (trailer->kind == Trailer::Kind::kFrames)
      return tracker_.accept_numbered(trailer->session, trailer->number, counts);
    tracker_.announce(trailer->session, trailer->number, counts);
    if (trailer->kind == Trailer::Kind::kPing) send_probe(Trailer::Kind::kPong, trailer->stamp);
    const auto elapsed = static_cast<std::uint64_t>(when.time_since_epoch().count()) - trailer->stamp;
    if (trailer->kind == Trailer::Kind::kPong && std::cmp_less(elapsed, Duration(60s).count()))
      round_trip_ = Duration(elapsed);
    return true;
  }
  if (!datagram.sequence || !shared_.settings.sequence || bytes.size() == kDatagramHeaderSize) return true;
  if (std::exchange(last_port_, sender.port) != sender.port && !peer_.is_learned()) tracker_.restart_plain(counts);
  last_sequence_ = datagram.sequence;
  return accept_plain(*datagram.sequence, bytes, when);
}

bool UdpLink::accept_plain(std::uint8_t sequence, Bytes bytes, TimePoint when) {
  const bool is_new = tracker_.accept_plain(sequence, bytes, when, shared_.host->condition());
  if (!is_new && !std::exchange(reported_repeat_, true)) {
    shared_.host->warn(fmt::format(
        "dropped a datagram from {} that repeats an earlier one and its sequence number; if that peer does not number "
        "its datagrams, set 'sequence: false'",
        peer_.name()));
  }
  return is_new;
}

void UdpLink::ping() {
  send_probe(Trailer::Kind::kPing, static_cast<std::uint64_t>(shared_.loop.refresh_now().time_since_epoch().count()));
}

// Only a peer that is known to answer can be found dead: a cannelloni with nothing to send is silent too.
void UdpLink::check_health() {
  tracker_.settle(shared_.host->condition());
  const Duration timeout = shared_.settings.carrier.timeout;
  const TimePoint now = shared_.loop.scheduler().now();
  if (!peer_session_ || !shared_.settings.probes || now - last_trailer_ < timeout) return;
  round_trip_ = {};
  if (now - peer_.last_heard() < timeout / 2) {
    peer_session_.reset();  // Another program has taken its place.
  } else if (backlog_ && now - peer_.last_heard() >= timeout) {
    batcher_.cancel();
    backlog_.reset();
    shared_.host->warn(fmt::format("{} has not answered for {}", peer_.name(), duration_text(timeout)));
  }
}

void UdpLink::send_probe(Trailer::Kind kind, std::uint64_t stamp) {
  if (!shared_.settings.probes) return;
  write_datagram_header(shared_.buffer, static_cast<std::uint8_t>(next_number_), 0);
  send(kDatagramHeaderSize +
       Trailer{kind, session_, next_number_, stamp}.write(std::span(shared_.buffer).subspan(kDatagramHeaderSize)));
}

std::optional<DropReason> UdpLink::refusal(const Frame& frame) {
  if (frame.error) return DropReason::kUnwanted;
  if (!shared_.settings.protocol->can_carry(frame)) return DropReason::kUnsupported;
  return std::nullopt;
}

bool UdpLink::transmit(Backlog& backlog) {
  if (batcher_.should_wait(backlog)) return true;
  while (backlog.size() > 0 && send_datagram(backlog)) {
  }
  return false;
}

bool UdpLink::send_datagram(Backlog& backlog) {
  const Protocol& protocol = *shared_.settings.protocol;
  const bool has_header = protocol.numbers_datagrams;
  const bool has_trailer = peer_session_ && shared_.settings.probes;
  const std::size_t limit = shared_.settings.carrier.mtu - (peer_.addresses().front().is_v4() ? 28 : 48) -
                            (has_trailer ? Trailer::kLeastSize : 0);
  const std::span<std::uint8_t> buffer(shared_.buffer);
  std::array<Outgoing*, Backlog::kMostTaken> taken;  // NOLINT(*-member-init): only the first `count` are used.
  std::size_t count = 0;
  std::size_t size = has_header ? kDatagramHeaderSize : 0;
  const std::size_t most = has_header ? taken.size() : 50;  // All that a converter's buffer is known to hold.
  for (; count < most && (taken[count] = backlog.take()) != nullptr; ++count) {
    const std::size_t record =
        protocol.encode_record(taken[count]->frame, buffer.subspan(size).first<kMaxRecordSize>());
    if (size + record > limit) {
      backlog.put_back(*taken[count]);
      break;
    }
    size += record;
  }
  if (count == 0) return false;
  if (has_header) write_datagram_header(buffer, static_cast<std::uint8_t>(next_number_), count);
  if (has_trailer) size += Trailer{Trailer::Kind::kFrames, session_, next_number_}.write(buffer.subspan(size));

  const int error = send(size);
  if (error == EAGAIN || error == ENOBUFS) {
    while (count > 0) backlog.put_back(*taken[--count]);
    if (error == EAGAIN) shared_.carrier.wait_for_room();
    if (error == ENOBUFS) retry_timer_.after(2ms);
    return false;
  }
  const TimePoint now = shared_.loop.refresh_now();
  for (Outgoing* outgoing : std::span(taken).first(count)) {
    error == 0 ? backlog.sent(*outgoing, now) : backlog.dropped(*outgoing, DropReason::kSendFailed);
  }
  if (error == 0) ++next_number_;
  if (std::exchange(last_error_, error) != error) {
    shared_.host->write(error == 0 ? Severity::kInfo : Severity::kWarning,
                        error == 0 ? "can send to " + peer_.name() + " again"
                                   : fmt::format("cannot send to {}: {}", peer_.name(), error_text(error)));
  }
  return true;
}

}  // namespace canroute
