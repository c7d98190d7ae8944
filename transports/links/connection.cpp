#include "transports/links/connection.h"

#include <linux/sockios.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/ioctl.h>

#include <cstring>

#include "text/units.h"
#include "transports/carriers/tcp_state.h"

namespace canroute {
namespace {

// We stop writing once the kernel holds this many unsent bytes, because an urgent frame cannot overtake them.
constexpr std::size_t kMaxUnsentOnSocket = 256;
constexpr std::size_t kMaxUnsentOnSerial = 64;
constexpr std::size_t kPacketBytes = 1400;
constexpr std::size_t kTypicalRecord = 13;
constexpr Duration kMaxUnsortedWait = 2ms;
constexpr std::size_t kFramesPerFlush = 64;
constexpr Duration kDrainTimeout = 500ms;
constexpr Duration kSerialPoll = 2ms;

}  // namespace

Connection::Connection(EventLoop& loop, ConnectionOwner& owner, std::shared_ptr<Stream> stream, Address peer)
    : loop_(loop),
      owner_(&owner),
      stream_(std::move(stream)),
      peer_(peer),
      watch_(
          loop, stream_->fd(), [this] { read(); }, [this] { resume(); }),
      resume_timer_(loop.scheduler(), [this] { resume(); }),
      end_timer_(loop.scheduler(), [this] { end(); }),
      acknowledge_timer_(loop.scheduler(), [this] { set_option(stream_->fd(), IPPROTO_TCP, TCP_QUICKACK, 1); }),
      session_(settings().make_session ? settings().make_session(*this)
                                       : settings().protocol->make_session(*this, settings().is_server)),
      unanswered_(session_->awaits_replies() ? Backlog::kMaxTaken : 0) {
  end_timer_.after(settings().handshake_timeout);
  if (stream_->is_socket()) acknowledge_timer_.after(0s);
}

Connection::~Connection() {
  while (!unanswered_.empty()) complete_oldest_frame(DropReason::kUnconfirmed);
  if (!session_->awaits_replies()) return;
  condition().stalled = false;
  condition().health.set_state(BusState::kStopped);
}

void Connection::complete_oldest_frame(std::optional<DropReason> loss) {
  if (unanswered_.empty()) return;
  const auto [outgoing, written] = unanswered_.front();
  unanswered_.pop_front();
  loss ? backlog_->dropped(*outgoing, *loss) : backlog_->sent(*outgoing, written);
  backlog_->wake();
}

void Connection::report_state(const Frame& error_frame) {
  BusHealth& health = condition().health;
  const BusState before = health.state == BusState::kStopped ? BusState::kErrorActive : health.state;
  condition().knows_bus_state = true;
  health.apply(error_frame);
  if (health.state != before) report_bus_state(owner_->port_host());
}

void Connection::fail(std::string cause) {
  if (failure_) return;
  failure_ = std::move(cause);
  end_timer_.at(scheduler().now());
}

void Connection::end() {
  if (input_size_ > 0 && established_) malformed();  // The stream ended in mid-record.
  const Protocol& protocol = *settings().protocol;
  const std::string timed_out = input_size_ > 0
                                    ? wrong_protocol({input_.data(), input_size_}, protocol)
                                    : "it did not finish the " + std::string(protocol.name) + " handshake within " +
                                          duration_text(settings().handshake_timeout);
  owner_->ended(*this, failure_.value_or(write_failure_.value_or(timed_out)));
}

bool Connection::established() {
  if (failure_) return false;
  if (!write_failure_) end_timer_.cancel();
  owner_->established(*this);
  established_ = !failure_;
  if (!established_) return false;
  const BusSettings& bus = options().far_bus;
  pacer_ = Pacer(bus.rates, bus.in_flight);
  batcher_.emplace(scheduler(), settings().batch, kPacketBytes / kTypicalRecord);
  if (stream_->is_socket()) {
    set_option(stream_->fd(), IPPROTO_TCP, TCP_NOTSENT_LOWAT,
               static_cast<int>(std::max(settings().send_buffer, kMaxUnsentOnSocket)));
  }
  if (!session_->opens_own_backlogs()) backlog_ = owner_->port_host().open(*this);
  return true;
}

void Connection::hold(bool held) {
  if (std::exchange(held_, held) && backlog_) backlog_->wake();
}

bool Connection::select_bus(std::string_view name) {
  ConnectionOwner* next = owner_->hand_over(*this, name);
  if (next != nullptr) owner_ = next;
  return next != nullptr;
}

void Connection::read() {
  do {
    if (failure_) return;
    TimePoint when = scheduler().now();
    const Stream::Transfer got = stream_->read(std::span(input_).subspan(input_size_), when);
    if (got.ended) return fail(stream_->problem());
    input_size_ += got.size;
    input_time_ = when;
    Bytes rest(input_.data(), input_size_);
    for (std::size_t count = 1; !rest.empty() && !failure_; ++count) {
      const std::size_t used = session_->decode(rest);
      if (used == 0) break;
      rest = rest.subspan(used);
      if (count % kFramesPerFlush == 0) owner_->port_host().flush();
    }
    input_time_.reset();
    std::memmove(input_.data(), rest.data(), rest.size());
    input_size_ = failure_ ? 0 : rest.size();
    if (!established_) flush_output();  // Send any reply that tells the peer why it is refused.
  } while (stream_->holds_input());
  // A peer that uses Nagle's algorithm holds its next frame back until we acknowledge this data, and Linux delays the
  // ACK by 40 ms. TCP_QUICKACK avoids the delay, but the kernel clears that option again. So a timer sets it after each
  // read, once the received frames have been forwarded.
  if (stream_->is_socket()) acknowledge_timer_.no_later_than(scheduler().now());
}

void Connection::deliver(const Frame& frame) {
  const TimePoint when = arrival();
  if (options().far_bus.rates.known()) pacer_.charge_other(frame, when);
  owner_->port_host().received(frame, when, backlog_.get());
}

Reception Connection::deliver_message(const DiagnosticMessage& request) {
  if (!backlog_) return Reception::kUnreachable;
  return owner_->port_host().received_message(request, arrival(), *backlog_);
}

// If the output buffer is full because the peer does not read, the text is discarded.
void Connection::write(std::string_view text) {
  if (text.size() <= output_.size() - output_size_) write_some(bytes_of(text));
}

std::size_t Connection::write_some(Bytes bytes) {
  const std::size_t size = std::min(bytes.size(), output_.size() - output_size_);
  std::ranges::copy(bytes.first(size), std::span(output_).subspan(output_size_).begin());
  output_size_ += size;
  if (size > 0) resume_timer_.no_later_than(scheduler().now());
  return size;
}

bool Connection::write_packet(Bytes length, Bytes packet) {
  if (failure_ || write_failure_ || !flush_output() || !stream_has_room()) {
    blocked_since_ = std::min(blocked_since_, scheduler().now());
    return false;
  }
  for (const Bytes part : {length, packet}) {
    std::ranges::copy(part, std::span(output_).subspan(output_size_).begin());
    output_size_ += part.size();
  }
  flush_output();
  blocked_since_ = kNever;
  return true;
}

void Connection::resume() {
  if (!flush_output()) return;
  session_->write_more();
  if (session_->opens_own_backlogs()) blocked_since_ = kNever;
  if (!backlog_) return;
  if (backlog_->size() == 0) blocked_since_ = kNever;
  backlog_->wake();
}

bool Connection::flush_output() {
  if (write_failure_) output_size_ = 0;
  if (output_size_ == 0) return true;
  const Stream::Transfer put = stream_->write({output_.data(), output_size_});
  if (put.ended) {
    write_failure_ = stream_->problem();
    end_timer_.no_later_than(scheduler().now() + kDrainTimeout);
  }
  maybe_unsent_ += put.size;
  output_size_ -= put.size;
  std::memmove(output_.data(), output_.data() + put.size, output_size_);
  if (output_size_ > 0 && !put.ended) watch_.want_write();
  return output_size_ == 0;
}

// TCP_NOTSENT_LOWAT does not stop the kernel from appending to its last unsent segment. So we query the unsent bytes
// ourselves, but only when our own upper bound has reached the limit.
bool Connection::stream_has_room() {
  const bool is_socket = stream_->is_socket();
  const std::size_t max_unsent = is_socket ? std::max(settings().send_buffer, kMaxUnsentOnSocket) : kMaxUnsentOnSerial;
  if (maybe_unsent_ < max_unsent) return true;
  int unsent = 0;
  ioctl(stream_->fd(), is_socket ? SIOCOUTQNSD : TIOCOUTQ, &unsent);
  maybe_unsent_ = static_cast<std::size_t>(unsent);
  if (maybe_unsent_ < max_unsent) return true;
  if (is_socket) {
    watch_.want_write();
  } else {
    resume_timer_.after(kSerialPoll);  // A serial line reports that it is writable long before it is empty, so poll it.
  }
  return false;
}

// TCP's congestion window counts packets, so a few small packets fill it even on the fastest network. If all waiting
// frames will leave together at the next ACK, sorting them would gain nothing and only disturb their order.
bool Connection::leaves_with_next_ack(std::size_t frames) const {
  if (!stream_->is_socket()) return false;
  const TcpState state = tcp_state(stream_->fd());
  return state.window_open && !state.unanswered &&
         frames * kTypicalRecord <= state.bytes_per_second / (1s / kMaxUnsortedWait);
}

std::optional<DropReason> Connection::refusal(const Frame& frame) {
  if (!session_->wants(frame)) return DropReason::kUnwanted;
  if (!frame.error && !settings().protocol->can_carry(frame)) return DropReason::kUnsupported;
  return std::nullopt;
}

bool Connection::transmit(Backlog& backlog) {
  if (held_ || failure_ || (batcher_ && batcher_->should_wait(backlog))) return true;
  const bool paced = options().far_bus.rates.known();
  while (backlog.size() > 0 && !failure_) {
    if (session_->room() == 0) return !backlog.congested();  // The adapter's next reply wakes the backlog.
    if (paced && pacer_.next_slot() > scheduler().now()) {
      resume_timer_.no_later_than(pacer_.next_slot());
      return false;
    }
    if (!flush_output() || !stream_has_room()) {
      blocked_since_ = std::min(blocked_since_, scheduler().now());
      return !backlog.congested() && leaves_with_next_ack(backlog.size());
    }
    send_some(backlog, paced);
  }
  return false;
}

void Connection::send_some(Backlog& backlog, bool paced) {
  const std::size_t limit =
      !stream_->is_socket() ? kMaxUnsentOnSerial : (backlog.congested() ? kMaxUnsentOnSocket : kPacketBytes);
  std::array<Outgoing*, Backlog::kMaxTaken> taken;  // NOLINT(*-member-init): only the first `count` are used.
  std::size_t count = 0;
  const std::size_t most = paced ? 1 : session_->room();
  const bool awaits_replies = session_->awaits_replies();
  while (output_size_ < limit && count < most && (taken[count] = backlog.take()) != nullptr) {
    Outgoing& outgoing = *taken[count++];
    if (awaits_replies) unanswered_.push_back({&outgoing, scheduler().now()});
    output_size_ += session_->encode(outgoing.frame, outgoing.received,
                                     std::span(output_).subspan(output_size_).first<kMaxRecordSize>());
  }
  flush_output();
  blocked_since_ = kNever;
  const TimePoint now = loop_.refresh_now();
  for (Outgoing* outgoing : std::span(taken).first(count)) {
    if (paced) pacer_.charge_own(outgoing->frame, outgoing->received, now);
    if (awaits_replies) continue;
    if (write_failure_) {
      backlog.dropped(*outgoing, DropReason::kPortDown);
    } else {
      backlog.sent(*outgoing, now);
    }
  }
}

}  // namespace canroute
