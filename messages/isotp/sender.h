// The sending state machine for one ISO-TP message. It decides which frame may be sent next, following the receiver's
// flow control. It owns no data, port or clock, and does not allocate.
//
// Separation times and timeouts count from when a frame was actually sent, not from when it was queued. The owner
// therefore reports, through note_waiting(), how many frames are still queued. Without a separation time, several
// frames may be queued at once to keep the bus busy.
#pragma once

#include "messages/isotp/frames.h"

namespace canroute::isotp {

class Sender {
 public:
  // At most `window` frames are queued at a time.
  Sender(const FrameWriter& writer, std::size_t size, std::size_t window)
      : writer_(writer), size_(size), window_(window) {}

  // The next frame, if it may be queued now. Only the first `available` bytes of the message have been received so far.
  std::optional<Frame> next_frame(Bytes message, std::size_t available, TimePoint now);
  void note_waiting(std::size_t frames, TimePoint now);
  // Call only while awaits_flow_control() is true.
  std::optional<Failure> take_flow_control(const Pdu& pdu, TimePoint now);

  [[nodiscard]] bool has_begun() const { return offset_ > 0; }
  [[nodiscard]] bool awaits_flow_control() const { return awaits_flow_control_; }
  [[nodiscard]] bool has_queued_all() const { return offset_ == size_; }
  [[nodiscard]] bool is_done() const { return has_queued_all() && waiting_ == 0; }
  [[nodiscard]] std::optional<Failure> timed_out(TimePoint now) const;
  // The next timeout, or the end of the separation time if that is sooner and still after `now`.
  [[nodiscard]] TimePoint next_due(TimePoint now) const;

 private:
  [[nodiscard]] TimePoint deadline() const;
  [[nodiscard]] TimePoint end_of_separation() const;

  FrameWriter writer_;
  std::size_t size_;
  std::size_t window_;
  std::size_t offset_ = 0;
  std::size_t frames_made_ = 0;
  std::size_t waiting_ = 0;
  bool awaits_flow_control_ = false;
  std::uint8_t left_in_block_ = 0;  // Zero if the receiver wants no further flow control.
  std::uint32_t wait_frames_ = 0;
  Duration separation_time_{};
  TimePoint last_sent_;
  TimePoint last_progress_;
};

}  // namespace canroute::isotp
