#include "transports/links/offline_port.h"

namespace canroute {

// The pacer's window is 1, because only the first frame in flight is passed to the pacer.
OfflinePort::OfflinePort(const PortTraits& traits, OnSent on_sent, OnMessage on_message)
    : can_carry_(traits.can_carry),
      accept_(traits.accept),
      bus_(traits.bus.value_or(BusSettings{})),
      pacer_(bus_.rates, 1),
      on_sent_(std::move(on_sent)),
      on_message_(std::move(on_message)) {}

void OfflinePort::start(PortHost& host) {
  host_ = &host;
  host.condition().rates = bus_.rates;
  timer_ = std::make_unique<Timer>(host.scheduler(), [this] { finish_frame(); });
  backlog_ = host.open(*this);
}

void OfflinePort::stop() {
  for (Outgoing* outgoing : in_flight_) backlog_->dropped(*outgoing, DropReason::kPortDown);
  in_flight_.clear();
  timer_.reset();
  backlog_.reset();
}

void OfflinePort::inject(const Frame& frame) {
  if (accept_ && !accept_->contains(frame.tagged_id())) return;
  if (bus_.rates.known() && !frame.error) pacer_.charge_other(frame, host_->scheduler().now());
  host_->received(frame, host_->scheduler().now(), nullptr);
}

Reception OfflinePort::inject(const DiagnosticMessage& request) {
  return host_->received_message(request, host_->scheduler().now(), *backlog_);
}

Delivery OfflinePort::send_message(const DiagnosticMessage& response) {
  if (on_message_) on_message_(response, host_->scheduler().now());
  return Delivery::kSent;
}

std::optional<DropReason> OfflinePort::refusal(const Frame& frame) {
  if (can_carry_ != nullptr && !can_carry_(frame)) return DropReason::kUnsupported;
  return std::nullopt;
}

bool OfflinePort::transmit(Backlog& backlog) {
  const TimePoint now = host_->scheduler().now();
  while (in_flight_.size() < bus_.in_flight) {
    Outgoing* outgoing = backlog.take();
    if (outgoing == nullptr) break;
    if (bus_.rates.known()) {
      in_flight_.push_back(outgoing);
    } else {
      on_sent_(outgoing->frame, now);
      backlog.sent(*outgoing, now);
    }
  }
  if (!in_flight_.empty() && !timer_->armed()) timer_->at(pacer_.charge_own(in_flight_.front()->frame, now, now));
  return false;
}

void OfflinePort::finish_frame() {
  const TimePoint now = host_->scheduler().now();
  if (pacer_.next_slot() > now) return timer_->at(pacer_.next_slot());  // Other nodes have used the bus meanwhile.
  on_sent_(in_flight_.front()->frame, now);
  backlog_->sent(*in_flight_.front(), now);
  in_flight_.pop_front();
  transmit(*backlog_);
}

}  // namespace canroute
