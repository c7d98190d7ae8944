// The sending half of a PacketLink.
#include <fmt/core.h>

#include "transports/io/descriptor.h"
#include "transports/tunnel/packet_link.h"

namespace canroute {
namespace {

constexpr Duration kRetryAfterNoBuffers = 2ms;

bool is_busy(int error) { return error == EAGAIN || error == ENOBUFS; }

}  // namespace

bool PacketLink::transmit() {
  while (send_packet()) {
  }
  std::size_t waiting = 0;
  for (const BusQueue& queue : bus_queues_) {
    if (queue.backlog->congested()) return false;
    waiting += queue.backlog->size();
  }
  return waiting > 0 && !is_redundant() && paths_.front().transport->is_only_briefly_busy(waiting);
}

PacketLink::BusQueue* PacketLink::most_urgent_queue() {
  BusQueue* best = nullptr;
  for (BusQueue& queue : bus_queues_) {
    if (queue.head == nullptr) queue.head = queue.backlog->take();
    if (queue.head != nullptr &&
        (best == nullptr || arbitration_key(queue.head->frame) < arbitration_key(best->head->frame)))
      best = &queue;
  }
  return best;
}

// Writes frame records after the header. Returns the number of frames, and adds their bytes to `size`.
std::size_t PacketLink::fill_packet(std::span<Taken> taken, std::size_t& size) {
  const DatagramFormat& format = *settings_.format;
  const bool is_congested =
      std::ranges::any_of(bus_queues_, [](const BusQueue& queue) { return queue.backlog->congested(); });
  std::size_t limit = SIZE_MAX;
  for (const Path& path : paths_) {
    if (path.transport != nullptr) limit = std::min(limit, path.transport->packet_limit(is_congested));
  }
  limit -= (sends_trailers() ? Trailer::kLeastSize : 0) + (sends_times() ? Trailer::kTimesSize : 0);
  const std::size_t age_size = sends_times() ? Trailer::kAgeSize : 0;
  // A link may hold only kMaxTaken frames. Leave room for one frame that is taken and then does not fit.
  const std::size_t most = std::min(sends_trailers() ? taken.size() : format.most_frames, taken.size() - 1);
  std::size_t count = 0;
  for (BusQueue* queue = nullptr; count < most && (queue = most_urgent_queue()) != nullptr; ++count) {
    const RecordBuffer record = tunnel_.buffer().subspan(size).first<kMaxRecordSize>();
    const std::size_t end = size + settings_.protocol->encode_record(queue->head->frame, record);
    // The first frame is always sent, because with the smallest `mtu` a single frame can exceed the limit.
    if (count > 0 && (end + (count + 1) * age_size > limit || end - format.header_size > format.most_record_bytes))
      break;
    if (format.set_bus != nullptr) format.set_bus(record, queue->bus.number);
    taken[count] = {std::exchange(queue->head, nullptr), queue};
    size = end;
  }
  for (BusQueue& queue : bus_queues_) {
    if (queue.head != nullptr) queue.backlog->put_back(*std::exchange(queue.head, nullptr));
  }
  return count;
}

// Returns false if no frame waits, or if no path has room. A packet counts as sent if any path has accepted it.
bool PacketLink::send_packet() {
  if (std::ranges::all_of(bus_queues_, [](const BusQueue& queue) { return queue.backlog->size() == 0; })) return false;
  std::array<Taken, Backlog::kMaxTaken> all;  // NOLINT(*-member-init): only those that are filled are used.
  std::size_t size = settings_.format->header_size;
  const std::span<Taken> taken = std::span(all).first(fill_packet(all, size));
  if (taken.empty()) return false;
  write_header(taken.size(), size);
  const std::size_t ages_size = sends_times() ? taken.size() * Trailer::kAgeSize : 0;
  const std::span<std::uint8_t> ages =
      tunnel_.buffer().subspan(size + Trailer::kLeastSize + Trailer::kTimesSize, ages_size);
  for (std::size_t index = 0; index * Trailer::kAgeSize < ages_size; ++index)
    Trailer::write_age(ages.subspan(index * Trailer::kAgeSize), now() - taken[index].outgoing->received);

  bool is_sent = false;
  bool is_any_busy = false;
  for (Path& path : paths_) {
    if (path.transport == nullptr) continue;
    const auto trailer =
        sends_trailers() ? std::optional(Trailer{Trailer::Kind::kFrames, session_, next_number_}) : std::nullopt;
    const int error = send(path, size, trailer, ages_size);
    is_sent = is_sent || error == 0;
    is_any_busy = is_any_busy || is_busy(error);
    if (error == ENOBUFS) retry_timer_.after(kRetryAfterNoBuffers);
    if (!is_busy(error)) report_error(path, error);
  }
  if (!is_sent && is_any_busy) {
    for (std::size_t index = taken.size(); index-- > 0;) taken[index].queue->backlog->put_back(*taken[index].outgoing);
    return false;
  }
  const TimePoint written = tunnel_.loop().refresh_now();
  for (const auto& [outgoing, queue] : taken)
    is_sent ? queue->backlog->sent(*outgoing, written) : queue->backlog->dropped(*outgoing, DropReason::kSendFailed);
  if (!is_sent) return true;
  ++next_number_;
  ++packets_sent_;
  // Also on a path that had no room, so that the peer counts the missing copy as lost on that path.
  for (Path& path : paths_) ++path.next_number;
  return true;
}

void PacketLink::write_header(std::size_t frames, std::size_t size) {
  const DatagramFormat& format = *settings_.format;
  if (format.write_header != nullptr)
    format.write_header(tunnel_.buffer(),
                        {next_number_, packets_sent_, frames, size - format.header_size, settings_.stream_id});
}

// Appends the trailer to the `size` bytes in the buffer, and sends the packet. Any ages must already be in the buffer,
// after the space for the trailer.
int PacketLink::send(Path& path, std::size_t size, std::optional<Trailer> trailer, std::size_t ages_size) {
  if (trailer && sends_times() && !trailer->times) trailer->times = {now().time_since_epoch(), path.next_number};
  if (trailer) size += trailer->write(tunnel_.buffer().subspan(size)) + ages_size;
  return path.transport->send(tunnel_.buffer().first(size));
}

void PacketLink::ping() {
  last_ping_ = tunnel_.loop().refresh_now();
  for (Path& path : paths_)
    send_probe(path, Trailer::Kind::kPing, static_cast<std::uint64_t>(last_ping_.time_since_epoch().count()));
}

// A ping or pong always includes the trailer's times, which tells the peer that we support them.
void PacketLink::send_probe(Path& path, Trailer::Kind kind, std::uint64_t stamp, TimePoint ping_arrival) {
  if (!settings_.probes || path.transport == nullptr) return;
  write_header(0, settings_.format->header_size);
  const Trailer::Times times{tunnel_.loop().refresh_now().time_since_epoch(), path.next_number,
                             ping_arrival.time_since_epoch()};
  if (send(path, settings_.format->header_size, Trailer{kind, session_, next_number_, stamp, times}, 0) != 0) return;
  ++packets_sent_;
  ++path.next_number;
}

void PacketLink::report_error(Path& path, int error) {
  if (std::exchange(path.last_error, error) == error) return;
  const std::string& name = path.transport->peer_name();
  error == 0 ? tunnel_.info("can send to " + name + " again")
             : tunnel_.warn(fmt::format("cannot send to {}: {}", name, error_text(error)));
}

}  // namespace canroute
