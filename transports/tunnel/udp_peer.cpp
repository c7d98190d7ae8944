#include "transports/tunnel/udp_peer.h"

#include <fmt/core.h>

#include <random>

#include "can/frame_text.h"
#include "transports/io/descriptor.h"

namespace canroute {

UdpPeer::UdpPeer(UdpSocket& socket, std::string name, bool learned)
    : socket_(socket),
      name_(std::move(name)),
      learned_(learned),
      batcher_(socket.loop.scheduler(), socket.settings.tunnel.batch,
               std::min(socket.settings.mtu / 14, Backlog::kMostTaken)),
      retry_timer_(socket.loop.scheduler(), [this] { wake(); }),
      session_(std::random_device()()),
      last_heard_(socket.loop.scheduler().now()) {}

void UdpPeer::set_addresses(const std::vector<Address>& addresses) {
  if (addresses.empty()) return;
  const bool is_first = addresses_.empty();
  // Stay with the address that has been answering, as long as the name still has it.
  const auto current = is_first ? addresses.end() : std::ranges::find(addresses, addresses_.front());
  const auto place = current == addresses.end() ? 0 : current - addresses.begin();
  addresses_ = addresses;
  std::swap(addresses_.front(), *(addresses_.begin() + place));
  target_ = addresses_.front().for_socket(socket_.family);
  if (is_first) backlog_ = socket_.host.open(*this);
}

bool UdpPeer::has_moved_to(const Address& address, const Datagram& datagram) const {
  if (!learned_) return false;
  if (datagram.trailer) return datagram.trailer->session == peer_session_;
  return address.ip == addresses_.front().ip && last_sequence_ &&
         datagram.sequence == static_cast<std::uint8_t>(*last_sequence_ + 1);
}

bool UdpPeer::take(const Datagram& datagram, Bytes bytes, const Address& sender, TimePoint when) {
  PortCondition& counts = socket_.host.condition();
  last_heard_ = socket_.loop.scheduler().now();
  if (sender.ip != addresses_.front().ip) {
    const auto answering = std::ranges::find(addresses_, sender.ip, &Address::ip);
    if (answering != addresses_.end()) std::swap(addresses_.front(), *answering);
    target_ = addresses_.front().for_socket(socket_.family);
  }
  if (!backlog_) {
    backlog_ = socket_.host.open(*this);
    socket_.host.info(name_ + " answers again");
  }
  if (const auto& trailer = datagram.trailer) {
    last_trailer_ = last_heard_;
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
  if (!datagram.sequence || !socket_.settings.sequence || bytes.size() == kDatagramHeaderSize) return true;
  if (std::exchange(last_port_, sender.port) != sender.port && !learned_) tracker_.restart_plain(counts);
  last_sequence_ = datagram.sequence;
  return tracker_.accept_plain(*datagram.sequence, bytes, when, counts);
}

void UdpPeer::ping() {
  send_probe(Trailer::Kind::kPing, static_cast<std::uint64_t>(socket_.loop.refresh_now().time_since_epoch().count()));
}

// Only a peer that is known to answer can be found dead: a cannelloni with nothing to send is silent too.
void UdpPeer::check_health() {
  tracker_.settle(socket_.host.condition());
  const Duration timeout = socket_.settings.tunnel.timeout;
  const TimePoint now = socket_.loop.scheduler().now();
  if (!peer_session_ || !socket_.settings.probes || now - last_trailer_ < timeout) return;
  round_trip_ = {};
  if (now - last_heard_ < timeout / 2) {
    peer_session_.reset();  // Another program has taken its place.
  } else if (backlog_ && now - last_heard_ >= timeout) {
    batcher_.cancel();
    backlog_.reset();
    socket_.host.warn(fmt::format("{} has not answered for {}", name_, duration_text(timeout)));
  }
}

void UdpPeer::send_probe(Trailer::Kind kind, std::uint64_t stamp) {
  if (addresses_.empty() || !socket_.settings.probes) return;
  write_datagram_header(socket_.buffer, static_cast<std::uint8_t>(next_number_), 0);
  send(kDatagramHeaderSize +
       Trailer{kind, session_, next_number_, stamp}.write(std::span(socket_.buffer).subspan(kDatagramHeaderSize)));
}

int UdpPeer::send(std::size_t size) {
  return sendto(socket_.fd, socket_.buffer.data(), size, 0, target_.get(), target_.size) < 0 ? errno : 0;
}

std::optional<DropReason> UdpPeer::refusal(const Frame& frame) {
  if (frame.error) return DropReason::kUnwanted;
  if (!socket_.settings.tunnel.protocol->can_carry(frame)) return DropReason::kUnsupported;
  return std::nullopt;
}

bool UdpPeer::transmit(Backlog& backlog) {
  if (batcher_.should_wait(backlog)) return true;
  while (backlog.size() > 0 && send_datagram(backlog)) {
  }
  return false;
}

bool UdpPeer::send_datagram(Backlog& backlog) {
  const Protocol& protocol = *socket_.settings.tunnel.protocol;
  const bool has_header = &protocol == &kCannelloni;
  const bool has_trailer = peer_session_ && socket_.settings.probes;
  const std::size_t limit =
      socket_.settings.mtu - (addresses_.front().is_v4() ? 28 : 48) - (has_trailer ? Trailer::kLeastSize : 0);
  const std::span<std::uint8_t> buffer(socket_.buffer);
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
    if (error == EAGAIN) socket_.watch.want_write();
    if (error == ENOBUFS) retry_timer_.after(2ms);
    return false;
  }
  const TimePoint now = socket_.loop.refresh_now();
  for (Outgoing* outgoing : std::span(taken).first(count)) {
    error == 0 ? backlog.sent(*outgoing, now) : backlog.dropped(*outgoing, DropReason::kSendFailed);
  }
  if (error == 0) ++next_number_;
  if (std::exchange(last_error_, error) != error) {
    socket_.host.write(error == 0 ? Severity::kInfo : Severity::kWarning,
                       error == 0 ? "can send to " + name_ + " again"
                                  : fmt::format("cannot send to {}: {}", name_, error_text(error)));
  }
  return true;
}

}  // namespace canroute
