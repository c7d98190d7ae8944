// The sending half of IsoTpRouter: decides which message may be sent next, and segments it into frames.
#include <fmt/core.h>

#include "gateway/gateway.h"
#include "gateway/isotp/router.h"

namespace canroute {
namespace {

// A request waits this long for an ECU that is busy with another tester.
constexpr Duration kLongestWaitForEcu = 5s;

}  // namespace

void IsoTpRouter::enqueue(Transfer& transfer) {
  transfer.is_outgoing = true;
  outgoing_.push_back(&transfer);
  advance_by(now());
}

// Some DoIP testers, Scapy 2.5 among them, lose a response that arrives together with the request's acknowledgement.
Duration IsoTpRouter::reply_delay(const Exchange& exchange) {
  return exchange.tester.entry->client().carries_whole_messages() ? 20ms : 0ms;
}

// Queues a response that the gateway has generated, behind the responses already queued for the tester.
bool IsoTpRouter::respond(const Exchange& exchange, Bytes response, Duration delay) {
  IsoTpEntry& entry = *exchange.tester.entry;
  Transfer* transfer = open(exchange, false);
  if (transfer == nullptr || !pool_.store(*transfer, response)) {
    if (transfer != nullptr) pool_.close(*transfer);
    entry.report(entry.client(), exchange.ecu, Failure::kNoRoom);
    return false;
  }
  entry.count(uds::negative_code(response) == uds::kResponsePending ? ResponseResult::kPending
                                                                    : ResponseResult::kGenerated);
  transfer->not_before = now() + delay;
  enqueue(*transfer);
  return true;
}

void IsoTpRouter::respond_negatively(const Exchange& exchange, std::uint8_t code, Duration delay) {
  if (gateway_.tracer() != nullptr) {
    exchange.tester.entry->note(fmt::format("the tester gets the negative response 0x{:02X} {}", code,
                                            uds::name_of(code, uds::negative_response_codes())));
  }
  respond(exchange, std::array{uds::kNegativeResponse, exchange.service, code}, delay);
}

// Returns false if no transfer is waiting for this flow control frame.
bool IsoTpRouter::take_flow_control(const Listener& listener, const isotp::Pdu& pdu, std::uint32_t link) {
  const auto found = std::ranges::find_if(outgoing_, [&](const Transfer* transfer) {
    if (!transfer->sender || !transfer->sender->awaits_flow_control()) return false;
    const Exchange& exchange = transfer->exchange;
    if (transfer->is_request)
      return listener.role == Listener::Role::kResponses && &ecu_of(exchange) == &ecu_of(*listener.entry, listener.ecu);
    return listener.role == Listener::Role::kRequests && exchange.tester.entry == listener.entry &&
           exchange.ecu == listener.ecu && (exchange.tester.link == link || exchange.tester.link == 0);
  });
  if (found == outgoing_.end()) return false;
  Transfer& transfer = **found;
  transfer.entry().count_flow_control();
  const auto failure = transfer.sender.value().take_flow_control(pdu, now());
  if (failure) fail(transfer, transfer.target(), *failure);
  return true;
}

void IsoTpRouter::advance_outgoing(Transfer& transfer) {
  if (transfer.is_request && !(transfer.sender && transfer.sender->has_queued_all()))
    keep_waiting(transfer.exchange, false);
  if (!transfer.sender && !has_its_turn(transfer)) {
    if (transfer.blocked_since == kNever || !transfer.is_request) return;
    const TimePoint limit = transfer.blocked_since + kLongestWaitForEcu;
    if (now() < limit && !is_closing_) return advance_by(limit);
    return fail(transfer, transfer.target(), is_closing_ ? Failure::kInterrupted : Failure::kBusy);
  }
  transfer.target().carries_whole_messages() ? send_whole(transfer) : send_frames(transfer);
}

bool IsoTpRouter::shares_an_ecu(const Transfer& a, const Transfer& b) {
  bool shares = false;
  for_each_ecu(a, [&](const EcuState& of_a, std::size_t /*place*/) {
    if (shares) return;
    for_each_ecu(b, [&](const EcuState& of_b, std::size_t /*place*/) { shares = shares || &of_a == &of_b; });
  });
  return shares;
}

// Messages to one address are sent one after the other. A request also waits until its ECU has answered other testers.
// A keep-alive (TesterPresent) skips that wait, and a keep-alive on the functional address waits for nothing.
bool IsoTpRouter::has_its_turn(Transfer& transfer) {
  if (now() < transfer.not_before) {
    advance_by(transfer.not_before);
    return false;
  }
  const Exchange& exchange = transfer.exchange;
  const bool is_keep_alive = transfer.is_request && exchange.sent.is_keep_alive();
  if (is_keep_alive && transfer.for_all_ecus) return true;
  const auto holds_it_up = [&](const Transfer* earlier) {
    if (earlier->is_request != transfer.is_request) return false;
    if (transfer.is_request) return (!is_keep_alive || earlier->sender) && shares_an_ecu(*earlier, transfer);
    const Exchange& other = earlier->exchange;
    return other.tester.entry == exchange.tester.entry && other.ecu == exchange.ecu &&
           (other.tester.link == exchange.tester.link || other.tester.link == 0 || exchange.tester.link == 0);
  };
  const bool is_next = std::none_of(outgoing_.begin(), std::ranges::find(outgoing_, &transfer), holds_it_up);
  if (!transfer.is_request || is_keep_alive) return is_next;
  bool is_free = true;
  for_each_ecu(transfer, [&](const EcuState& ecu, std::size_t /*place*/) {
    is_free = is_free && ecu.is_free_for(exchange.tester);
  });
  if (!is_free) transfer.blocked_since = std::min(transfer.blocked_since, now());
  return is_next && is_free;
}

void IsoTpRouter::send_frames(Transfer& transfer) {
  const IsoTpSide& side = transfer.target();
  if (!transfer.sender) {
    const isotp::FrameWriter writer(side.plan().settings, transfer.target_address());
    if (transfer.for_all_ecus && !writer.fits_single_frame(transfer.size))
      return fail(transfer, side, Failure::kTooLong);
    transfer.sender.emplace(writer, transfer.size, side.window());
  }
  isotp::Sender& sender = *transfer.sender;
  if (sender.has_begun()) {
    const auto waiting = side.port().frames_of_message(transfer.serial);
    if (!waiting) return fail(transfer, side, Failure::kNotSent);
    sender.note_waiting(*waiting, now());
  }
  if (sender.is_done()) {
    if (transfer.is_request) note_delivered(transfer);
    stop_sending(transfer, true);
    return pool_.close(transfer);
  }
  if (const auto failure = sender.timed_out(now())) return fail(transfer, side, *failure);
  if (is_closing_ && sender.awaits_flow_control() && !side.port().holds_message(transfer.serial))
    return fail(transfer, side, Failure::kInterrupted);

  MessagePart part{transfer.serial, 0,
                   sender.has_begun() ? MessagePart::Place::kLater : MessagePart::Place::kFirstOfTransfer};
  while (const auto frame = sender.next_frame(transfer.bytes(), transfer.bytes_received(), now())) {
    side.offer(*frame, transfer.target_link(), &part);
    part.place = MessagePart::Place::kLater;
    if (transfer.is_request && sender.has_queued_all()) open_exchange(transfer);
  }
  advance_by(sender.next_due(now()));
}

void IsoTpRouter::send_whole(Transfer& transfer) {
  const IsoTpSide& side = transfer.target();
  const auto address = static_cast<std::uint16_t>(transfer.target_address().id);
  const Delivery delivery = side.port().send_message(transfer.target_link(), {address, transfer.bytes()});
  if (delivery == Delivery::kImpossible) return fail(transfer, side, Failure::kNotSent);
  if (delivery == Delivery::kBusy) {
    transfer.blocked_since = std::min(transfer.blocked_since, now());
    const TimePoint limit = transfer.blocked_since + side.plan().settings.timeouts.send;
    return now() < limit ? advance_by(limit) : fail(transfer, side, Failure::kSendTimeout);
  }
  stop_sending(transfer, true);
  pool_.close(transfer);
}

void IsoTpRouter::stop_sending(Transfer& transfer, bool is_whole) {
  PortState& port = transfer.target().port();
  is_whole ? port.end_message(transfer.serial, true) : port.abandon_message(transfer.serial);
  transfer.is_outgoing = false;
  std::erase(outgoing_, &transfer);
  if (transfer.large != nullptr) note_room();  // A sender may be waiting for that buffer.
}

}  // namespace canroute
