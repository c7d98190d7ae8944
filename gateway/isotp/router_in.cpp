// The receiving half of IsoTpRouter: reassembles frames into a message, and runs the rules on it.
#include "gateway/gateway.h"
#include "gateway/isotp/router.h"

namespace canroute {
namespace {

using PduKind = isotp::Pdu::Kind;

// Reports and counts a frame that belongs to no message.
void reject_frame(IsoTpEntry& entry, const IsoTpSide& side, std::size_t ecu, isotp::Failure failure) {
  entry.report(side, ecu, failure);
  entry.count_frames(Outcome::kIncomplete, 1);
}

isotp::Failure fault_of(const isotp::Pdu& pdu) {
  return pdu.kind == PduKind::kMalformed ? isotp::Failure::kMalformed : isotp::Failure::kStrayFrame;
}

}  // namespace

bool IsoTpRouter::take_frame(const PortState& port, const Frame& frame, std::uint32_t link, TimePoint origin) {
  bool taken = false;
  for (auto [next, end] = listeners_.equal_range({&port, frame.tagged_id()}); next != end && !is_closing_; ++next) {
    const Listener& listener = next->second;
    if (!listener.address.is_on(frame)) continue;
    const isotp::Pdu pdu = isotp::read_frame(frame, listener.address);
    if (listener.role == Listener::Role::kLocalTester) {
      EcuState& ecu = ecu_of(*listener.entry, listener.ecu);
      if (pdu.starts_message() && !ecu.is_open() && !uds::RequestHead(pdu.data).is_keep_alive())
        ecu.has_local_tester = true;
      continue;
    }
    taken = true;
    const IsoTpSide& side =
        listener.role == Listener::Role::kResponses ? listener.entry->server() : listener.entry->client();
    if (now() - origin > side.plan().settings.timeouts.send) {  // The frame was delayed in a tunnel.
      reject_frame(*listener.entry, side, listener.ecu, Failure::kExpired);
      continue;
    }
    if (pdu.kind == PduKind::kFlowControl && take_flow_control(listener, pdu, link)) continue;
    listener.role == Listener::Role::kResponses ? take_from_ecu(listener, pdu, link)
                                                : take_from_tester(listener, pdu, link);
  }
  if (taken) advance_by(now());
  return taken;
}

Reception IsoTpRouter::take_message(const PortState& port, TaggedId address, Bytes request, std::uint32_t link) {
  Reception reception = Reception::kUnknownAddress;
  for (auto [next, end] = listeners_.equal_range({&port, address}); next != end; ++next)
    reception =
        std::min(reception, is_closing_ ? Reception::kUnreachable : take_whole_request(next->second, request, link));
  advance_by(now());
  return reception;
}

Transfer* IsoTpRouter::find_incoming(const Listener& listener, std::uint32_t link) {
  const bool is_request = listener.role == Listener::Role::kRequests;
  const auto found = std::ranges::find_if(incoming_, [&](const Transfer* transfer) {
    if (transfer->is_request != is_request || transfer->source_link != link) return false;
    return is_request ? &transfer->entry() == listener.entry && transfer->exchange.ecu == listener.ecu
                      : &ecu_of(transfer->exchange) == &ecu_of(*listener.entry, listener.ecu);
  });
  return found == incoming_.end() ? nullptr : *found;
}

void IsoTpRouter::take_from_tester(const Listener& listener, const isotp::Pdu& pdu, std::uint32_t link) {
  IsoTpEntry& entry = *listener.entry;
  const bool functional = listener.role == Listener::Role::kFunctionalRequests;
  if (functional && pdu.kind != PduKind::kSingle) return reject_frame(entry, entry.client(), 0, Failure::kMalformed);
  Transfer* transfer = functional ? nullptr : find_incoming(listener, link);
  if (transfer != nullptr && pdu.kind == PduKind::kConsecutive) return continue_message(*transfer, pdu);
  if (!pdu.starts_message()) return reject_frame(entry, entry.client(), listener.ecu, fault_of(pdu));
  if (transfer != nullptr) fail(*transfer, entry.client(), Failure::kRestarted);
  if (pdu.kind == PduKind::kSingle) {
    take_whole_request(listener, pdu.data, link);
  } else {
    begin_message({.tester = {&entry, link}, .ecu = listener.ecu}, true, pdu, link);
  }
}

// Where the server has no functional address, each ECU gets a copy of a functional request at its own address.
Reception IsoTpRouter::take_whole_request(const Listener& listener, Bytes request, std::uint32_t link) {
  IsoTpEntry& entry = *listener.entry;
  const bool functional = listener.role == Listener::Role::kFunctionalRequests;
  const bool for_all_ecus = functional && entry.plan().server.functional;
  if (request.size() > entry.max_size()) {
    reject_frame(entry, entry.client(), listener.ecu, Failure::kTooLong);
    return Reception::kTooLong;
  }
  if (entry.client().carries_whole_messages() && !entry.server().port().is_up()) {
    reject_frame(entry, entry.server(), listener.ecu, Failure::kNotSent);
    return Reception::kUnreachable;
  }
  Reception reception = Reception::kNoRoom;
  const std::size_t end = functional && !for_all_ecus ? entry.plan().server.ecus.size() : listener.ecu + 1;
  for (std::size_t ecu = listener.ecu; ecu < end; ++ecu) {
    Transfer* transfer = open({.tester = {&entry, link}, .ecu = ecu, .functional = functional}, true);
    if (transfer == nullptr) {
      entry.report(entry.client(), ecu, Failure::kNoRoom);
      entry.count_frames(Outcome::kIncomplete, ecu == listener.ecu ? 1 : 0);
      continue;
    }
    transfer->for_all_ecus = for_all_ecus;
    transfer->frames_received = ecu == listener.ecu ? 1 : 0;
    if (pool_.store(*transfer, request)) {
      reception = Reception::kAccepted;
      judge(*transfer);
    } else {
      fail(*transfer, entry.client(), Failure::kNoRoom);
    }
  }
  return reception;
}

void IsoTpRouter::take_from_ecu(const Listener& listener, const isotp::Pdu& pdu, std::uint32_t link) {
  EcuState& ecu = ecu_of(*listener.entry, listener.ecu);
  Transfer* transfer = find_incoming(listener, link);
  if (transfer != nullptr && pdu.kind == PduKind::kConsecutive) return continue_message(*transfer, pdu);
  if (transfer != nullptr && pdu.starts_message()) fail(*transfer, transfer->source(), Failure::kRestarted);
  const Exchange exchange = ecu.exchange_for(pdu.starts_message() ? pdu.data : Bytes());
  IsoTpEntry& entry = *exchange.tester.entry;
  if (ecu.has_local_tester || (exchange.tester.link == 0 && entry.client().carries_whole_messages())) {
    if (pdu.starts_message()) entry.count(ResponseResult::kUnasked);
    entry.note("none of the entry's testers has asked for this response");
    return entry.count_frames(Outcome::kFiltered, 1);
  }
  if (!pdu.starts_message()) return reject_frame(entry, entry.server(), exchange.ecu, fault_of(pdu));
  begin_message(exchange, false, pdu, link);
}

void IsoTpRouter::begin_message(const Exchange& exchange, bool is_request, const isotp::Pdu& pdu, std::uint32_t link) {
  IsoTpEntry& entry = *exchange.tester.entry;
  const IsoTpSide& side = is_request ? entry.client() : entry.server();
  const bool is_too_long = pdu.message_size > entry.max_size();
  Transfer* transfer = is_too_long ? nullptr : open(exchange, is_request);
  if (transfer == nullptr) {
    const Failure failure = is_too_long ? Failure::kTooLong : Failure::kNoRoom;
    reject_frame(entry, side, exchange.ecu, failure);
    const isotp::FrameWriter writer(side.plan().settings, side.outbound(exchange.ecu));
    if (pdu.kind == PduKind::kFirst) side.offer(writer.flow_control(isotp::FlowStatus::kOverflow), link, nullptr);
    if (!is_request) give_up(exchange, failure);
    return;
  }
  transfer->frames_received = 1;
  std::ranges::copy(pdu.data, transfer->small.begin());
  pool_.resize(*transfer, pdu.message_size);
  if (pdu.kind == PduKind::kSingle) return judge(*transfer);
  transfer->source_link = link;
  transfer->receiver.emplace(side.plan().settings, pdu, now());
  incoming_.push_back(transfer);
  entry.note("a message of several frames begins");
  if (!is_request) ++ecu_of(exchange).responses_coming;
  try_cut_through(*transfer);
  send_flow_control(*transfer);  // Immediately, because consecutive frames can follow in the same batch.
}

void IsoTpRouter::continue_message(Transfer& transfer, const isotp::Pdu& pdu) {
  isotp::Receiver& receiver = transfer.receiver.value();
  const auto failure = receiver.take(pdu, transfer.bytes(), now());
  if (failure && failure != Failure::kWrongSequence)
    return reject_frame(transfer.entry(), transfer.source(), transfer.exchange.ecu, *failure);
  ++transfer.frames_received;
  if (failure) return fail(transfer, transfer.source(), *failure);
  if (!receiver.is_whole()) {
    try_cut_through(transfer);
    send_flow_control(transfer);
    return;
  }
  stop_receiving(transfer);
  if (!transfer.is_outgoing) return judge(transfer);
  transfer.entry().count_frames(Outcome::kForwarded, std::exchange(transfer.frames_received, 0));
  if (transfer.is_request) transfer.exchange.note_asked(now());
}

void IsoTpRouter::try_cut_through(Transfer& transfer) {
  if (!transfer.entry().plan().cut_through || transfer.is_outgoing || !transfer.has_room() ||
      transfer.target().carries_whole_messages() ||
      !transfer.entry().passes_early(transfer.subject(), transfer.bytes(), transfer.bytes_received()))
    return;
  if (transfer.is_request) transfer.exchange.service = transfer.bytes().front();
  pass(transfer);
}

// Sends a flow control frame if one is due. Returns false if the transfer has failed and been released.
bool IsoTpRouter::send_flow_control(Transfer& transfer) {
  const bool has_room = transfer.has_room() || pool_.resize(transfer, transfer.size);
  const auto status = transfer.receiver.value().next_flow_control(has_room, now());
  if (!status) return true;
  const IsoTpSide& side = transfer.source();
  const Frame frame =
      isotp::FrameWriter(side.plan().settings, side.outbound(transfer.exchange.ecu)).flow_control(*status);
  if (status == isotp::FlowStatus::kOverflow) {
    side.offer(frame, transfer.source_link, nullptr);
    fail(transfer, side, Failure::kNoRoom);
    return false;
  }
  const bool is_first = transfer.flow_control_serial == 0;
  if (is_first) transfer.flow_control_serial = gateway_.next_message_serial();
  const MessagePart part{transfer.flow_control_serial, 0,
                         is_first ? MessagePart::Place::kFirstOfTransfer : MessagePart::Place::kLater};
  side.offer(frame, transfer.source_link, &part);
  return true;
}

void IsoTpRouter::advance_incoming(Transfer& transfer) {
  isotp::Receiver& receiver = transfer.receiver.value();
  const IsoTpSide& side = transfer.source();
  if (transfer.flow_control_serial != 0) {
    const auto waiting = side.port().frames_of_message(transfer.flow_control_serial);
    if (!waiting) return fail(transfer, side, Failure::kNotSent);
    if (*waiting == 0) receiver.note_sent(now());
  }
  if (const auto failure = receiver.timed_out(now())) return fail(transfer, side, *failure);
  if (send_flow_control(transfer)) advance_by(receiver.next_due());
}

// If the message is complete, queued flow control frames are still sent, even though the sender did not wait for them.
// Otherwise they are discarded.
void IsoTpRouter::stop_receiving(Transfer& transfer) {
  PortState& port = transfer.source().port();
  transfer.receiver.value().is_whole() ? port.end_message(transfer.flow_control_serial, true)
                                       : port.abandon_message(transfer.flow_control_serial);
  transfer.receiver.reset();
  std::erase(incoming_, &transfer);
  if (!transfer.is_request) --ecu_of(transfer.exchange).responses_coming;
}

void IsoTpRouter::judge(Transfer& transfer) {
  IsoTpEntry& entry = transfer.entry();
  Exchange& exchange = transfer.exchange;
  if (transfer.is_request) {
    exchange.service = transfer.bytes().front();
    exchange.note_asked(now());
  }
  IsoTpEntry::Verdict verdict;
  if (transfer.is_request || !exchange.functional || !uds::is_withheld_from_functional_request(transfer.bytes())) {
    judged_ = &exchange;
    verdict = entry.judge(transfer.subject(), transfer.bytes());
  }
  if (verdict.outcome == Outcome::kForwarded && !pool_.store(transfer, verdict.message))
    return fail(transfer, transfer.source(), Failure::kNoRoom);
  entry.count_frames(verdict.outcome, std::exchange(transfer.frames_received, 0));
  if (verdict.outcome == Outcome::kForwarded) return pass(transfer);

  const bool is_final = transfer.is_request || uds::negative_code(transfer.bytes()) != uds::kResponsePending;
  if (transfer.is_request) {
    entry.count(verdict.answered ? RequestResult::kAnswered : RequestResult::kRefused);
  } else {
    entry.count(ResponseResult::kRefused);
    note_response(transfer, false);
  }
  // No ECU answers a functional request that it does not support, so neither does the gateway.
  if (verdict.refuse_with && !verdict.answered && !exchange.functional && is_final && exchange.asked != kNever)
    respond_negatively(exchange, *verdict.refuse_with, reply_delay(exchange));
  pool_.close(transfer);
}

void IsoTpRouter::pass(Transfer& transfer) {
  if (transfer.is_request) {
    Exchange& exchange = transfer.exchange;
    exchange.sent = uds::RequestHead(transfer.bytes().first(transfer.bytes_received()));
    exchange.expects_response = !exchange.functional && !exchange.sent.suppresses_positive_response();
    transfer.entry().count(RequestResult::kForwarded);
  } else {
    transfer.entry().count(ResponseResult::kForwarded);
    note_response(transfer, true);
  }
  enqueue(transfer);
}

}  // namespace canroute
