// The control thread's half of a SocketCAN port. It monitors the interface through netlink, applies `setup`, restarts
// the controller, and opens a new socket whenever the interface has been created anew.
#pragma once

#include <functional>
#include <set>

#include "time/backoff.h"
#include "transports/io/control_loop.h"
#include "transports/io/descriptor.h"
#include "transports/socketcan/link_policy.h"

namespace canroute {

// What the control thread sends to the forwarding thread after each query of the interface.
struct InterfaceState {
  InterfaceInfo info;
  TimePoint queried;
  std::shared_ptr<Descriptor> socket;  // Null while there is no interface.
  FlowSettings flow;
  bool resets_when_stalled = false;
  // The next three fields describe what has happened since the previous state.
  bool was_down = false;  // The interface was down, so pending echoes will never come.
  std::optional<ResetCause> reset;
  bool answers_reset_request = false;
};

class InterfaceWatch {
 public:
  InterfaceWatch(ControlLoop& control, SocketCanSettings settings, Journal& journal,
                 std::function<void(const InterfaceState&)> publish);

  // Queries the interface for the first time, and applies `setup`. During a reload `setup` is only validated, and
  // start() applies it, because a reload that fails must have changed nothing. Throws std::runtime_error if the kernel
  // has no CAN support, or if the interface cannot be set up as configured.
  InterfaceState initial_state(bool reloading);
  void start();
  // Queries the interface now and publishes its state.
  void refresh();
  // Schedules a restart after bus-off, if restarting is the gateway's job.
  void bus_went_off();
  // Takes the interface down and up, which discards the frames that are trapped in the controller.
  void reset_stalled_link();

 private:
  void apply_setup(InterfaceInfo& info, bool may_postpone);
  void await_event();
  void adopt(const InterfaceInfo& info);
  void log_advice();
  void schedule_poll();
  int take_down_and_up();
  void restart();

  SocketCanSettings settings_;
  ControlLoop& control_;
  Journal& journal_;
  std::function<void(const InterfaceState&)> publish_;
  Netlink netlink_;
  InterfaceState state_;
  int index_seen_ = 0;
  TimePoint probe_ends_;
  bool setup_tried_ = false;
  bool setup_done_ = false;
  bool left_down_ = false;  // A reset took the interface down and could not bring it up again.
  std::optional<ControlWatch> watch_;
  ControlTimer poll_timer_;
  ControlTimer restart_timer_;
  std::optional<RestartBackoff> restart_backoff_;
  Backoff restart_polls_{10ms, 1s};
  StateLog problems_;
  StateLog restart_problems_;
  std::set<std::string> advice_given_;
};

// Throws std::runtime_error, with what to do, if the kernel has no CAN.
Descriptor open_can_socket();

}  // namespace canroute
