// Reads and writes the four kinds of ISO-TP frame, on classic CAN and CAN FD. Nothing here allocates.
#pragma once

#include <vector>

#include "messages/isotp/settings.h"
#include "text/byte_order.h"

namespace canroute::isotp {

enum class FlowStatus : std::uint8_t { kContinue, kWait, kOverflow, kInvalid };

// A decoded frame. `data` points into that frame.
struct Pdu {
  enum class Kind : std::uint8_t { kSingle, kFirst, kConsecutive, kFlowControl, kMalformed };

  Kind kind = Kind::kMalformed;
  Bytes data;                    // In a consecutive frame, this includes any padding.
  std::size_t message_size = 0;  // Single and first frames.
  std::uint8_t sequence = 0;     // Consecutive frames.
  // Flow control frames.
  FlowStatus status = FlowStatus::kInvalid;
  std::uint8_t block_size = 0;
  Duration separation_time{};
  // First and consecutive frames: how many bytes of data each consecutive frame but the last must hold.
  std::size_t capacity = 0;

  [[nodiscard]] bool starts_message() const { return kind == Kind::kSingle || kind == Kind::kFirst; }
};

// Requires address.is_on(frame).
Pdu read_frame(const Frame& frame, const Address& address);

// Makes the frames that go to one address.
class FrameWriter {
 public:
  FrameWriter(const Settings& settings, const Address& address) : settings_(&settings), address_(address) {}

  [[nodiscard]] const Settings& settings() const { return *settings_; }
  [[nodiscard]] bool fits_single_frame(std::size_t size) const;
  // How many bytes of a message of `size` bytes go into the frame that starts at `offset`.
  [[nodiscard]] std::size_t bytes_at(std::size_t offset, std::size_t size) const;
  // The frame that starts at `offset`: a single or first frame at offset 0, and otherwise a consecutive frame.
  [[nodiscard]] Frame data_frame(Bytes message, std::size_t offset, std::uint8_t sequence) const;
  [[nodiscard]] Frame flow_control(FlowStatus status) const;

 private:
  [[nodiscard]] Frame assemble(std::initializer_list<std::size_t> header, Bytes data) const;

  const Settings* settings_;
  Address address_;
};

// All the frames of a message. Not for the frame path.
std::vector<Frame> frames_of(Bytes message, const FrameWriter& writer);

// Whether STmin can encode this time: 0 to 127 ms, or 100 to 900 us.
bool is_valid_separation_time(Duration time);

}  // namespace canroute::isotp
