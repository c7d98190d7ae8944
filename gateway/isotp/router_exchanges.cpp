// The part of IsoTpRouter that follows a request from its delivery to its final response.
//
// A tester times out 50 ms after its request (P2), or 5 s after a "response pending" (P2*). The gateway sends "response
// pending" only if the gateway itself or a tunnel causes the delay. If a short request reaches its bus immediately and
// nothing answers, the tester should time out, so that an absent ECU does not appear to be present.
#include "gateway/isotp/router.h"

namespace canroute {
namespace {

constexpr Duration kPendingPeriod = 2s;
constexpr Duration kWaitAfterPending = 5s;
// A request that is delivered within this time uses up almost none of the tester's timeout.
constexpr Duration kNegligibleDelay = 5ms;
// How long other testers wait behind a request that does not require a response.
constexpr Duration kWaitForPossibleResponse = 250ms;

}  // namespace

// Called when the request's last frame is queued, because the response can arrive before the port confirms that frame.
void IsoTpRouter::open_exchange(const Transfer& request) {
  for_each_ecu(request, [&](EcuState& ecu, std::size_t place) {
    if (request.exchange.sent.is_keep_alive() && ecu.current) return;
    Exchange exchange = request.exchange;
    exchange.ecu = place;
    exchange.is_open = !exchange.sent.is_keep_alive();
    ecu.begin(exchange);
  });
  if (request.exchange.expects_response) advance_by(request.exchange.pending_due);
}

void IsoTpRouter::note_delivered(const Transfer& request) {
  const Duration timeout = request.entry().plan().response_timeout;
  const bool is_remote = request.target().port().plan().traits().has_peers;
  for_each_ecu(request, [&](EcuState& ecu, std::size_t /*place*/) {
    if (!ecu.current || ecu.current->serial != request.exchange.serial || ecu.current->deadline != kNever) return;
    Exchange& exchange = *ecu.current;
    exchange.deadline = now() + (exchange.expects_response ? timeout : std::min(timeout, kWaitForPossibleResponse));
    exchange.is_delayed = is_remote || now() - exchange.asked > kNegligibleDelay;
    if (exchange.is_open) advance_by(exchange.deadline);
  });
}

void IsoTpRouter::note_response(Transfer& response, bool reaches_tester) {
  Exchange* exchange = ecu_of(response.exchange).find(response.exchange.serial);
  if (exchange == nullptr || exchange->asked == kNever) return;
  IsoTpEntry& entry = response.entry();
  if (uds::negative_code(response.bytes()) != uds::kResponsePending) {
    entry.record_response_time(now() - std::exchange(exchange->asked, kNever));
    exchange->is_open = false;
    return;
  }
  // After "response pending" an ECU must send a final response, even if the request suppressed the positive response.
  exchange->expects_response = true;
  exchange->deadline = now() + kWaitAfterPending + entry.plan().response_timeout;
  exchange->is_delayed = !reaches_tester;
  if (!reaches_tester) return;
  exchange->was_told_to_wait = true;
  if (exchange->pending_due != kNever) exchange->pending_due = now() + kPendingPeriod;
}

// Ends a failed exchange. A tester that has received "response pending" would wait for seconds more, so it gets a
// negative response.
void IsoTpRouter::give_up(Exchange exchange, Failure failure) {
  if (Exchange* kept = ecu_of(exchange).find(exchange.serial)) {
    exchange = *kept;
    kept->is_open = kept->was_told_to_wait = false;
  }
  if (!exchange.was_told_to_wait || exchange.asked == kNever || is_closing_) return;
  respond_negatively(exchange, failure == Failure::kBusy ? uds::kBusyRepeatRequest : uds::kNoResponseFromSubnet);
}

void IsoTpRouter::keep_waiting(Exchange& exchange, bool is_response_coming) {
  if (is_closing_ || !(is_response_coming || (exchange.expects_response && exchange.is_delayed))) return;
  if (now() >= exchange.pending_due) {
    exchange.pending_due = now() + kPendingPeriod;
    exchange.was_told_to_wait = true;
    respond_negatively(exchange, uds::kResponsePending);
  }
  advance_by(exchange.pending_due);
}

// A timed-out exchange is closed but remembered, so that a late response still reaches the right tester.
void IsoTpRouter::advance_exchange(EcuState& ecu) {
  if (!ecu.current || !ecu.current->is_open) return;
  Exchange& exchange = *ecu.current;
  const bool is_response_coming = ecu.responses_coming > 0;
  if (is_response_coming || now() < exchange.deadline) {
    keep_waiting(exchange, is_response_coming);
    if (!is_response_coming) advance_by(exchange.deadline);
    return;
  }
  exchange.is_open = false;
  IsoTpEntry& entry = *exchange.tester.entry;
  if (exchange.expects_response && !is_closing_) entry.report(entry.server(), exchange.ecu, Failure::kNoResponse);
}

}  // namespace canroute
