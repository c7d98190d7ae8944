// The receiving state machine for one multi-frame ISO-TP message. It decides which flow control to send. It owns no
// data, port or clock, and does not allocate.
#pragma once

#include "messages/isotp/frames.h"

namespace canroute::isotp {

class Receiver {
 public:
  // The owner stores the data of the first frame.
  Receiver(const Settings& settings, const Pdu& first, TimePoint now)
      : settings_(&settings),
        size_(first.message_size),
        received_(first.data.size()),
        capacity_(first.capacity),
        last_progress_(now) {}

  // Copies the data of a consecutive frame to its place in `message`. kStrayFrame and kMalformed mean that the frame
  // was ignored and the transfer continues, as the standard requires.
  std::optional<Failure> take(const Pdu& pdu, std::span<std::uint8_t> message, TimePoint now);
  // The flow control to send now, if any. While there is no room for the message this is Wait, and after
  // `max_wait_frames` it is Overflow.
  std::optional<FlowStatus> next_flow_control(bool has_room, TimePoint now);
  // Call when our last flow control frame has been sent.
  void note_sent(TimePoint now);

  [[nodiscard]] std::size_t received() const { return received_; }
  [[nodiscard]] bool is_whole() const { return received_ == size_; }
  [[nodiscard]] std::optional<Failure> timed_out(TimePoint now) const;
  [[nodiscard]] TimePoint next_due() const;

 private:
  const Settings* settings_;
  std::size_t size_;
  std::size_t received_;
  std::size_t capacity_;
  std::uint8_t sequence_ = 1;
  std::uint8_t left_in_block_ = 0;
  std::uint32_t wait_frames_ = 0;
  bool owes_flow_control_ = true;
  bool flow_control_queued_ = false;
  TimePoint last_progress_;
};

}  // namespace canroute::isotp
