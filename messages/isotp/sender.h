// Sends one ISO-TP message: says which frame may go next, and follows the receiver's flow control. It owns no data, no
// port and no clock, and does not allocate.
//
// Separation times and time-outs count from when a frame has really left, and not from when it was queued. The owner
// therefore reports how many frames still wait. Without a separation time, a few may wait at once to keep the bus full.
#pragma once

#include "messages/isotp/frames.h"

namespace canroute::isotp {

class Sender {
 public:
  // At most `window` frames wait at a time.
  Sender(const FrameWriter& writer, std::size_t size, std::size_t window)
      : writer_(writer), size_(size), window_(window) {}

  // The next frame, if it may be queued now. Only the first `available` bytes of the message are there so far.
  std::optional<Frame> next_frame(Bytes message, std::size_t available, TimePoint now);
  void note_waiting(std::size_t frames, TimePoint now);
  // Only while awaits_flow_control().
  std::optional<Failure> take_flow_control(const Pdu& pdu, TimePoint now);

  [[nodiscard]] bool has_begun() const { return offset_ > 0; }
  [[nodiscard]] bool awaits_flow_control() const { return awaits_flow_control_; }
  [[nodiscard]] bool has_queued_all() const { return offset_ == size_; }
  [[nodiscard]] bool is_done() const { return has_queued_all() && waiting_ == 0; }
  [[nodiscard]] std::optional<Failure> timed_out(TimePoint now) const;
  // When a time-out or the separation time ends, if that is later than `now`.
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
