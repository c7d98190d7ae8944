// The control thread's half of a SocketCAN port: follows the interface through its life, sets it up and restarts it
// on request, and opens a socket whenever there is a new interface to bind to.
#pragma once

#include <functional>

#include "transports/backoff.h"
#include "transports/io/descriptor.h"
#include "transports/io/event_loop.h"
#include "transports/port.h"
#include "transports/socketcan/netlink.h"

namespace canroute {

struct InterfaceNews {
  InterfaceInfo info;
  std::shared_ptr<Descriptor> socket;  // Null while there is no interface.
  BitRates rates;                      // The driver's, or else the declared ones.
  bool uses_echoes = false;
  bool paced = false;
  bool was_reset = false;  // It has been down or restarted since the last news, so no echo is still to come.
};

class InterfaceWatch {
 public:
  InterfaceWatch(EventLoop& control, SocketCanSettings settings, Journal& journal,
                 std::function<void(InterfaceNews)> tell);

  // Throws std::runtime_error if the kernel has no CAN, or the link cannot be set up as asked.
  // A reload may yet fail and must then have changed nothing, so there the link is set up only by start().
  InterfaceNews first_look(bool reloading);
  void start();
  // Looks at the interface now and tells what it found.
  void refresh();
  // The forwarding half has seen an error frame that says bus-off.
  void bus_went_off();

 private:
  void set_up_link(InterfaceInfo& info);
  void adopt(const InterfaceInfo& info);
  void choose_flow_control();
  void give_advice();
  void restart();

  SocketCanSettings settings_;
  EventLoop& control_;
  Journal& journal_;
  std::function<void(InterfaceNews)> tell_;
  Netlink netlink_;
  InterfaceNews news_;
  int index_set_up_ = 0;
  std::optional<Watch> watch_;
  Timer poll_timer_;
  Timer restart_timer_;
  RestartBackoff restart_backoff_;
  StateLog problems_;
  StateLog qdisc_advice_;
  StateLog rate_advice_;
};

}  // namespace canroute
