// Tracks a controller's error state from two sources that can disagree: its error frames, and netlink. Forwarding
// thread. It takes time as an argument and owns no socket.
//
// Error frames are prompt, but some drivers omit some of them. Netlink is complete, but its answer can be older than
// the last error frame, and an adapter still reports bus-off for a moment after it has announced its restart. Applying
// both sources as they come would count one bus-off twice. So netlink overrides the state only when no error frame has
// changed it for kSettleTime.
#pragma once

#include "transports/socketcan/netlink.h"
#include "transports/socketcan/unflagged_report.h"

namespace canroute {

class StateTracker {
 public:
  void apply_error_frame(BusHealth& health, const Frame& frame, TimePoint when) {
    if (health.state == BusState::kStopped) return;
    const BusState before = health.state;
    health.apply(frame);
    if (health.state != before) changed_by_frame_ = changed_ = when;
  }

  // Call this only for an interface that is up. `was_down` says that the interface has been down since the last call.
  void apply_query(BusHealth& health, const InterfaceInfo& info, TimePoint queried, bool was_down) {
    if (was_down || health.state == BusState::kStopped) {
      health.set_state(BusState::kStopped);
      health.set_state(info.state.value_or(BusState::kErrorActive));
      health.counters = info.counters;
      changed_by_frame_ = TimePoint::min();
      if (health.state != BusState::kErrorActive) changed_ = queried;
      return;
    }
    if (info.counters && queried > changed_by_frame_) health.counters = info.counters;
    if (!info.state || info.state == health.state || queried < changed_by_frame_ + kSettleTime) return;
    health.set_state(*info.state);
    changed_ = queried;
  }

  // If this data frame is really a PCAN-USB's state report, returns the equivalent error frame. The driver reports only
  // changes. So if the frame names a state that we have known for a while, it is a real data frame from the bus.
  [[nodiscard]] std::optional<Frame> unflagged_report(const BusHealth& health, const Frame& frame,
                                                      TimePoint when) const {
    const auto report = read_unflagged_report(frame);
    if (!report || (report->state == health.state && when > changed_ + kSettleTime)) return std::nullopt;
    return report->error_frame;
  }

 private:
  static constexpr Duration kSettleTime = 900ms;  // Just under the period at which netlink is polled.

  TimePoint changed_by_frame_ = TimePoint::min();
  TimePoint changed_ = TimePoint::min();
};

}  // namespace canroute
