// Receives one ISO-TP message of several frames, and says which flow control to send. It owns no data, no port and no
// clock, and does not allocate.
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

  // Copies the data of a consecutive frame to its place in `message`. After kStrayFrame and kMalformed the frame has
  // been ignored and the transfer goes on, as the standard asks.
  std::optional<Failure> take(const Pdu& pdu, std::span<std::uint8_t> message, TimePoint now);
  // The flow control to send now, if any. Without room for the message, the sender is asked to wait, and in the end is
  // told of an overflow.
  std::optional<FlowStatus> next_flow_control(bool has_room, TimePoint now);
  // Our last flow control frame has left.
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
  bool flow_control_waits_ = false;
  TimePoint last_progress_;
};

}  // namespace canroute::isotp
