// The control thread's half of a SocketCAN port: follows the interface through its life, sets it up and restarts it
// on request, and opens a socket whenever there is a new interface to bind to.
#pragma once

#include <functional>
#include <set>

#include "time/backoff.h"
#include "transports/io/control_loop.h"
#include "transports/io/descriptor.h"
#include "transports/socketcan/link_policy.h"

namespace canroute {

// What the control thread tells the forwarding thread each time it has looked at the interface.
struct InterfaceState {
  InterfaceInfo info;
  TimePoint queried;
  std::shared_ptr<Descriptor> socket;  // Null while there is no interface.
  FlowSettings flow;
  bool resets_when_stalled = false;
  // These three describe what has happened since the state before.
  bool was_down = false;  // So no echo is still to come.
  std::optional<ResetCause> reset;
  bool answers_reset_request = false;
};

class InterfaceWatch {
 public:
  InterfaceWatch(ControlLoop& control, SocketCanSettings settings, Journal& journal,
                 std::function<void(const InterfaceState&)> publish);

  // Throws std::runtime_error if the kernel has no CAN, or the link cannot be set up as asked.
  // A reload may yet fail and must then have changed nothing, so there the link is set up only by start().
  InterfaceState first_look(bool reloading);
  void start();
  // Looks at the interface now and publishes its state.
  void refresh();
  // The forwarding half has seen an error frame that says bus-off.
  void bus_went_off();
  // Takes the link down and up, which discards the frames that are trapped in the controller.
  void reset_stalled_link();

 private:
  void apply_setup(InterfaceInfo& info, bool may_postpone);
  void await_event();
  void adopt(const InterfaceInfo& info);
  void give_advice();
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
  bool left_down_ = false;  // By a reset that could not bring the link up again.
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
