// How one end of an ISO-TP (ISO 15765-2) connection is addressed and behaves, and the ways in which a transfer can
// fail.
#pragma once

#include <optional>
#include <string_view>

#include "can/frame.h"
#include "time/clock.h"

namespace canroute::isotp {

// Where the frames of one direction go. Extended and mixed addressing put one more address byte in front of the data.
struct Address {
  TaggedId id = 0;
  std::optional<std::uint8_t> byte;

  [[nodiscard]] std::size_t header_size() const { return byte ? 1 : 0; }
  // Whether one frame could match both addresses.
  [[nodiscard]] bool overlaps(const Address& other) const {
    return id == other.id && (!byte || !other.byte || byte == other.byte);
  }
  [[nodiscard]] bool is_on(const Frame& frame) const {
    return frame.tagged_id() == id && !frame.remote && (!byte || (frame.len > 0 && frame.data[0] == *byte));
  }
  bool operator==(const Address&) const = default;
};

struct Timeouts {
  Duration send = 1s;               // N_As and N_Ar.
  Duration flow_control = 1s;       // N_Bs.
  Duration consecutive_frame = 1s;  // N_Cr.
};

inline constexpr std::uint8_t kUsualPadding = 0xCC;

struct Settings {
  bool fd = false;
  bool brs = false;
  std::size_t frame_size = kMaxClassicLength;  // TX_DL.
  std::optional<std::uint8_t> padding = kUsualPadding;
  // The next two are what our flow control frames ask of a sender.
  std::uint8_t block_size = 0;
  Duration separation_time{};
  std::uint32_t max_wait_frames = 100;  // In a row, sent or received.
  Timeouts timeouts;
};

enum class Failure : std::uint8_t {
  kSendTimeout,
  kFlowControlTimeout,
  kConsecutiveFrameTimeout,
  kWrongSequence,
  kRestarted,
  kStrayFrame,
  kMalformed,
  kTooLong,
  kNoRoom,
  kOverflow,
  kTooManyWaits,
  kNotSent,
  kBusy,
  kNoResponse,
  kInterrupted,
  kExpired,
};
inline constexpr std::array<std::string_view, 16> kFailureNames = {"send_timeout",
                                                                   "flow_control_timeout",
                                                                   "consecutive_frame_timeout",
                                                                   "wrong_sequence",
                                                                   "restarted",
                                                                   "stray_frame",
                                                                   "malformed",
                                                                   "too_long",
                                                                   "no_room",
                                                                   "overflow",
                                                                   "too_many_waits",
                                                                   "not_sent",
                                                                   "busy",
                                                                   "no_response",
                                                                   "interrupted",
                                                                   "expired"};
// For the log.
inline constexpr std::array<std::string_view, kFailureNames.size()> kFailureTexts = {
    "a frame could not be sent in time (N_As or N_Ar)",
    "no flow control frame came in time (N_Bs)",
    "the next consecutive frame did not come in time (N_Cr)",
    "a consecutive frame had the wrong sequence number",
    "the sender began another message before it had finished this one",
    "a consecutive or flow control frame belonged to no transfer",
    "a frame was not valid ISO-TP",
    "the message is longer than 'max_size', or too long for a functional request",
    "all buffers were in use; raise 'max_transfers'",
    "the receiver reported an overflow",
    "there were more wait frames than 'max_wait_frames'",
    "the port is down, or cannot carry the frames",
    "the ECU stayed busy with another tester",
    "the ECU did not respond within 'response_timeout'",
    "the gateway was reloaded or stopped",
    "a frame was delayed on its way here for longer than the 'send' timeout"};

}  // namespace canroute::isotp
