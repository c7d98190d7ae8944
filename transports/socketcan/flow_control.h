// Decides when the next frame may be written to a CAN interface, and when a written frame counts as sent. Forwarding
// thread. It takes time as an argument, owns no socket, and allocates only when it is constructed.
//
// A written frame goes through up to two stages. First it is in the echo window until its transmit echo comes. Some
// drivers echo early or not at all, so the frame may then still be in the adapter's own FIFO. In this second stage the
// frame is called buffered. If no node acknowledges a frame, the controller turns error-passive after 16 attempts. So a
// buffered frame counts as sent once 16 attempts would have ended without the controller reporting error-passive.
//
// If the controller is error-passive and no other node shows any activity, the controller seems to be alone on the bus.
// A frame written then would be sent whenever another node returns, however old it is by then, so writing stops. Frames
// that are already in the controller are called trapped. Only taking the interface down removes them, and needs_reset()
// says when to do that.
#pragma once

#include <boost/circular_buffer.hpp>

#include "transports/links/pacer.h"
#include "transports/socketcan/drivers.h"
#include "transports/socketcan/echo_window.h"

namespace canroute {

struct FlowSettings {
  EchoTiming echo = EchoTiming::kNone;
  BitRates rates;
  std::uint32_t in_flight = 2;
  bool paced = false;
  bool is_controller = false;  // Not a vcan or vxcan.
  bool one_shot = false;       // The controller tries each frame once, and gives no echo if that fails.

  [[nodiscard]] bool uses_echoes() const { return echo != EchoTiming::kNone; }
  bool operator==(const FlowSettings&) const = default;
};

class FlowControl {
 public:
  // Without progress for this long, the link counts as stalled and its frames as trapped.
  static constexpr Duration kStallTime = 1s;

  FlowControl(const FlowSettings& settings, Backlog& backlog);

  // How many frames may be written, considering the pending echoes and the error state.
  [[nodiscard]] std::size_t room(TimePoint now) const;
  // The earliest time for the next write, considering wire time.
  [[nodiscard]] TimePoint next_slot() const { return pacer_.next_slot(); }

  // Whether a frame that overtakes others in the qdisc may be written now, whatever room() and next_slot() say.
  [[nodiscard]] bool has_room_to_overtake() const { return !is_passive() && window_.has_room_to_overtake(); }
  [[nodiscard]] const std::vector<EchoWindow::Entry>& in_flight() const { return window_.entries(); }

  void written(Outgoing& outgoing, TimePoint now, Band band = Band::kUsual);
  // Call this when the kernel had no room for a frame.
  void write_refused(TimePoint now) { note_no_progress(now); }
  void echoed(const Frame& echo, TimePoint when);
  // Accounts for the wire time of a frame that this port did not write.
  void heard(const Frame& frame, TimePoint when) {
    if (settings_.paced) pacer_.charge_other(frame, when);
  }
  // Records that another node is active: it has sent a frame, or has acknowledged a frame of ours.
  void note_other_node(TimePoint when) { other_node_seen_ = std::max(other_node_seen_, when); }
  // Call this when the error state may have changed. `counters_are_polled` says that the driver reports its error
  // counters, so that a successful transmission shows as a lower counter.
  void follow_health(const BusHealth& health, bool counters_are_polled, TimePoint now);

  // When check() must be called next.
  [[nodiscard]] TimePoint deadline() const;
  // `kernel_holds_frame` says that one of our frames still waits in the qdisc.
  void check(TimePoint now, bool kernel_holds_frame);
  [[nodiscard]] bool stalled() const { return stalled_; }
  // Whether trapped frames have exceeded their age limit. Never true while frames are being received.
  [[nodiscard]] bool needs_reset(TimePoint now) const { return reset_due(now) <= now; }
  // Whether frames seem to be trapped, of whatever age.
  [[nodiscard]] bool has_trapped_frames(TimePoint now) const;

  [[nodiscard]] std::vector<Frame> frames_awaiting_echo() const;
  // Call this when the interface has gone down or bus-off, which empties the controller. Frames without an echo are
  // dropped with `reason`.
  void abandon(DropReason reason, TimePoint now);

 private:
  struct BufferedFrame {
    Outgoing* outgoing = nullptr;
    TimePoint written;
    TimePoint handed_over;  // The time of its echo, or of its write if there are no echoes.
    TimePoint leaves;       // When it should have left, estimated from wire time.
    TimePoint confirmed;    // When missing acknowledgements would have been reported.
  };

  [[nodiscard]] bool is_passive() const { return passive_since_ != kNever; }
  [[nodiscard]] bool seems_alone_on_bus(TimePoint now) const;
  [[nodiscard]] bool echo_proves_sending() const;
  [[nodiscard]] TimePoint stale_at(const Outgoing& outgoing, TimePoint written) const;
  [[nodiscard]] TimePoint reset_due(TimePoint now) const;
  void detect_early_echo(const EchoWindow::Entry& entry, TimePoint echoed);
  void note_buffered(Outgoing& outgoing, TimePoint written, TimePoint handed_over, TimePoint leaves);
  void confirm_first_buffered();
  void note_progress();
  void note_no_progress(TimePoint now);

  FlowSettings settings_;
  Backlog& backlog_;
  EchoWindow window_;
  Pacer pacer_;
  boost::circular_buffer<BufferedFrame> buffered_;
  bool saw_early_echo_ = false;
  unsigned late_echoes_ = 0;

  TimePoint passive_since_ = kNever;
  TimePoint other_node_seen_ = TimePoint::min();
  std::optional<std::uint16_t> transmit_errors_;
  bool counters_are_polled_ = false;
  TimePoint last_write_ = TimePoint::min();
  // When three frames exceed their age limit: the last frame written, the oldest frame without an echo, and the oldest
  // frame that is no longer tracked but may still be trapped.
  TimePoint last_write_stale_at_ = kNever;
  TimePoint unechoed_stale_at_ = kNever;
  TimePoint untracked_stale_at_ = kNever;
  TimePoint last_check_;
  TimePoint stuck_since_ = kNever;
  bool stalled_ = false;
};

}  // namespace canroute
