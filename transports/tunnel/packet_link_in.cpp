// The receiving half of a PacketLink.
#include <fmt/core.h>

#include "transports/tunnel/packet_link.h"

namespace canroute {
namespace {

// If a packet seems this much later than usual, the peer's clock may have been set back. We then ping to measure the
// clock offset again.
constexpr Duration kSuspiciousDelay = 50ms;
constexpr Duration kLongestRoundTrip = 60s;

}  // namespace

bool PacketLink::recognises_datagram(bool is_same_host) const {
  const Datagram::Summary& summary = tunnel_.datagram().summary;
  if (summary.trailer) return summary.trailer->session == peer_session_;
  return is_same_host && last_sequence_ && summary.sequence == static_cast<std::uint8_t>(*last_sequence_ + 1);
}

void PacketLink::take(std::size_t path, TimePoint when) {
  const Datagram::Summary& summary = tunnel_.datagram().summary;
  if (settings_.peer_stream_id && summary.stream_id != settings_.peer_stream_id) {
    tunnel_.events().count(TunnelEvent::kOtherStream);
    if (!std::exchange(reported_other_stream_, true))
      tunnel_.warn(
          fmt::format("skipping the packets of stream 0x{:016X} from {}; to receive them, correct 'peer_stream_id'",
                      summary.stream_id.value_or(0), peer_name()));
    return tunnel_.publish_events();
  }
  last_heard_ = paths_[path].last_heard = now();
  if (!is_open_) {
    set_open(true);
    tunnel_.info(peer_name() + " answers again");
  }
  bool is_new = true;
  if (summary.trailer) {
    is_new = accept(paths_[path], *summary.trailer, when);
  } else if (summary.sequence && settings_.sequence) {
    is_new = accept_plain(*summary.sequence, when);
  }
  if (is_new) route_frames(when);
  tunnel_.publish_events();
}

bool PacketLink::accept(Path& path, const Trailer& trailer, TimePoint when) {
  PortCondition& events = tunnel_.events();
  last_trailer_ = now();
  // A slow path can still deliver packets from before the peer's restart. Those must not change the session or the
  // clock offset.
  const bool is_from_old_session = peer_session_ && trailer.session == earlier_session_;
  if (!is_from_old_session && peer_session_ != trailer.session) {
    earlier_session_ = std::exchange(peer_session_, trailer.session);
    peer_sends_times_ = false;
    clock_ = {};
    for (Path& each : paths_) each.numbers.restart(each.counts);
    if (!settings_.is_connection) events.count(TunnelEvent::kConnected);
    ping();  // Tell a peer that has just started that we are a canroute too.
  }
  if (trailer.times && !is_from_old_session) take_times(path, trailer, *trailer.times, when);
  if (trailer.kind == Trailer::Kind::kFrames) {
    const bool is_new = tracker_.accept_numbered(trailer.session, trailer.number, events);
    if (is_new) ++path.first;
    if (is_redundant())
      // With redundant paths, duplicates are expected and not counted.
      events.tunnel_events[static_cast<std::size_t>(TunnelEvent::kRepeated)] = 0;
    return is_new;
  }
  tracker_.announce(trailer.session, trailer.number, events);
  if (trailer.kind == Trailer::Kind::kPing) send_probe(path, Trailer::Kind::kPong, trailer.stamp, when);
  const auto elapsed = static_cast<std::uint64_t>(when.time_since_epoch().count()) - trailer.stamp;
  if (trailer.kind == Trailer::Kind::kPong && std::cmp_less(elapsed, kLongestRoundTrip.count())) {
    path.round_trip = Duration(elapsed);
    if (trailer.times && !is_from_old_session) clock_.note_ping(when - path.round_trip, trailer.times->ping_arrival);
    tunnel_.publish_health();
  }
  return true;
}

void PacketLink::take_times(Path& path, const Trailer& trailer, const Trailer::Times& times, TimePoint when) {
  peer_sends_times_ = true;
  clock_.note_arrival(times.sent, when);
  if (is_redundant()) path.numbers.accept(times.number_on_path, path.counts);
  const bool is_late =
      trailer.kind == Trailer::Kind::kFrames && clock_.excess_delay() > kSuspiciousDelay + path.round_trip;
  if (is_late && last_ping_ < now() - kSuspiciousDelay) ping();
}

bool PacketLink::accept_plain(std::uint8_t sequence, TimePoint when) {
  last_sequence_ = sequence;
  const bool is_new = tracker_.accept_plain(sequence, tunnel_.packet(), when, tunnel_.events());
  if (!is_new && !std::exchange(reported_repeat_, true)) {
    tunnel_.warn(fmt::format(
        "dropped a datagram from {} that repeats an earlier one and its sequence number; if that peer does not number "
        "its datagrams, set 'sequence: false'",
        peer_name()));
  }
  return is_new;
}

void PacketLink::route_frames(TimePoint when) {
  const Datagram& datagram = tunnel_.datagram();
  const auto& trailer = datagram.summary.trailer;
  if (datagram.summary.malformed > 0) tunnel_.lost(DropReason::kMalformed, datagram.summary.malformed);
  tunnel_.events().count(TunnelEvent::kOtherType, datagram.summary.other_types);
  const bool has_ages = trailer && trailer->times && trailer->session == peer_session_ &&
                        trailer->ages.size() >= datagram.frames.size() * Trailer::kAgeSize;
  const TimePoint sent = has_ages ? std::min(clock_.local_time(trailer->times->sent), when) : when;
  for (std::size_t index = 0; index < datagram.frames.size(); ++index) {
    const BusQueue* queue = datagram.buses.empty() ? &bus_queues_.front() : queues_by_bus_[datagram.buses[index]];
    if (queue == nullptr) {
      tunnel_.events().count(TunnelEvent::kUnknownBus);
      if (!std::exchange(reported_unknown_bus_, true))
        tunnel_.warn(fmt::format("skipping frames from {} for bus {}; to receive them, add a port with that 'bus'",
                                 peer_name(), datagram.buses[index]));
      continue;
    }
    const Frame& frame = datagram.frames[index];
    has_ages ? queue->bus.host->received_with_age(frame, when, sent - trailer->age_of(index), queue->backlog.get())
             : queue->bus.host->received(frame, when, queue->backlog.get());
    tunnel_.note_routed();
  }
}

}  // namespace canroute
