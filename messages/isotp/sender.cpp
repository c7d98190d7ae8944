#include "messages/isotp/sender.h"

namespace canroute::isotp {

std::optional<Frame> Sender::next_frame(Bytes message, std::size_t available, TimePoint now) {
  if (has_queued_all() || awaits_flow_control_ || waiting_ >= window_ || now < end_of_separation()) return std::nullopt;
  const std::size_t count = writer_.bytes_at(offset_, size_);
  if (offset_ + count > available) return std::nullopt;
  const Frame frame = writer_.data_frame(message, offset_, static_cast<std::uint8_t>(frames_made_++));
  const bool ends_block = offset_ == 0 || (left_in_block_ > 0 && --left_in_block_ == 0);
  offset_ += count;
  awaits_flow_control_ = ends_block && !has_queued_all();
  if (waiting_++ == 0) last_progress_ = now;
  return frame;
}

void Sender::note_waiting(std::size_t frames, TimePoint now) {
  if (frames < waiting_) last_sent_ = last_progress_ = now;
  waiting_ = frames;
}

std::optional<Failure> Sender::take_flow_control(const Pdu& pdu, TimePoint now) {
  if (pdu.status == FlowStatus::kOverflow) return Failure::kOverflow;
  if (pdu.status == FlowStatus::kInvalid) return Failure::kMalformed;
  last_progress_ = now;
  if (pdu.status == FlowStatus::kWait)
    return ++wait_frames_ > writer_.settings().max_wait_frames ? std::optional(Failure::kTooManyWaits) : std::nullopt;
  wait_frames_ = 0;
  awaits_flow_control_ = false;
  left_in_block_ = pdu.block_size;
  separation_time_ = pdu.separation_time;
  return std::nullopt;
}

// The separation time applies between consecutive frames, so the first consecutive frame does not wait.
TimePoint Sender::end_of_separation() const {
  if (separation_time_ == 0ns || frames_made_ < 2) return TimePoint::min();
  return waiting_ > 0 ? kNever : last_sent_ + separation_time_;
}

TimePoint Sender::deadline() const {
  const Timeouts& timeouts = writer_.settings().timeouts;
  if (waiting_ > 0) return last_progress_ + timeouts.send;
  return awaits_flow_control_ ? last_progress_ + timeouts.flow_control : kNever;
}

std::optional<Failure> Sender::timed_out(TimePoint now) const {
  if (now < deadline()) return std::nullopt;
  return waiting_ > 0 ? Failure::kSendTimeout : Failure::kFlowControlTimeout;
}

TimePoint Sender::next_due(TimePoint now) const {
  return std::min(deadline(), end_of_separation() > now ? end_of_separation() : kNever);
}

}  // namespace canroute::isotp
