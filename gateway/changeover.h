// The swap of one setup for the next.
//
// The forwarding thread stands still during a swap. So all that needs a search or an allocation is worked out
// beforehand, on the control thread, and the swap itself mostly exchanges pointers. What it takes out stays in this
// object, which belongs on the control thread again afterwards, since closing a port may block.
#pragma once

#include "gateway/setup.h"

namespace canroute {

class Changeover {
 public:
  // Changes nothing that is running.
  Changeover(Gateway& gateway, const Setup& current, Setup next);

  // Forwarding thread, once.
  void swap();
  Setup take_old_setup() { return std::move(setup_); }

 private:
  template <typename Part>
  struct Changes {
    Changes(const std::vector<std::shared_ptr<Part>>& current, const std::vector<std::shared_ptr<Part>>& next);
    std::vector<Part*> going;
    std::vector<Part*> coming;
    std::vector<std::pair<Part*, Part*>> heirs;  // Each takes the name, and so the counters, of the second.
  };

  void wire_routes();
  void stop_old_parts();
  void connect_signals();
  void start_new_parts();

  Gateway& gateway_;
  Setup setup_;  // The next one, and after the swap the old one.
  Changes<PortState> ports_;
  Changes<Route> routes_;
  Changes<IsoTpRouter> routers_;
  PortsByName ports_by_name_;
  std::map<std::string_view, Route*> routes_by_name_;
  std::vector<PortState*> recorders_;
  std::map<PortState*, PortState::Wiring> port_wirings_;
  std::vector<std::pair<Route*, Route::Wiring>> route_wirings_;  // Of the routes that stay.
  std::vector<Route*> message_routes_;
  std::vector<Route*> scripted_routes_;
  std::vector<std::unique_ptr<LoopGuard>> old_guards_;
};

}  // namespace canroute
