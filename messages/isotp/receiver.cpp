#include "messages/isotp/receiver.h"

#include <utility>

namespace canroute::isotp {
namespace {

// N_Br. A sender waits one second for flow control, so this leaves a margin for a slow link.
constexpr Duration kWaitFramePeriod = 250ms;

}  // namespace

// Accepts frames from a sender that does not wait for the next flow control, as long as there is room for the message.
std::optional<Failure> Receiver::take(const Pdu& pdu, std::span<std::uint8_t> message, TimePoint now) {
  if (message.size() < size_) return Failure::kStrayFrame;
  const std::size_t count = std::min(size_ - received_, capacity_);
  if (pdu.capacity < count || pdu.capacity > capacity_) return Failure::kMalformed;
  if (pdu.sequence != (sequence_++ & 0x0FU)) return Failure::kWrongSequence;
  std::ranges::copy(pdu.data.first(count), message.subspan(received_).begin());
  received_ += count;
  last_progress_ = now;
  if (left_in_block_ > 0 && --left_in_block_ == 0) owes_flow_control_ = true;
  return std::nullopt;
}

std::optional<FlowStatus> Receiver::next_flow_control(bool has_room, TimePoint now) {
  if (!owes_flow_control_ || is_whole()) return std::nullopt;
  if (!has_room && (flow_control_queued_ || now < next_due())) return std::nullopt;
  flow_control_queued_ = true;
  last_progress_ = now;
  if (!has_room) return ++wait_frames_ > settings_->max_wait_frames ? FlowStatus::kOverflow : FlowStatus::kWait;
  owes_flow_control_ = false;
  left_in_block_ = settings_->block_size;
  return FlowStatus::kContinue;
}

void Receiver::note_sent(TimePoint now) {
  if (std::exchange(flow_control_queued_, false)) last_progress_ = now;
}

TimePoint Receiver::next_due() const {
  if (flow_control_queued_) return last_progress_ + settings_->timeouts.send;
  return last_progress_ + (owes_flow_control_ ? kWaitFramePeriod : settings_->timeouts.consecutive_frame);
}

std::optional<Failure> Receiver::timed_out(TimePoint now) const {
  if (now < next_due() || (owes_flow_control_ && !flow_control_queued_)) return std::nullopt;
  return flow_control_queued_ ? Failure::kSendTimeout : Failure::kConsecutiveFrameTimeout;
}

}  // namespace canroute::isotp
