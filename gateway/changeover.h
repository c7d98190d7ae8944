// Replaces the running setup with a new one, at start-up, on a reload and at shutdown.
//
// No frame is forwarded during the swap. To keep it short, the constructor does the searching and allocating
// beforehand, on the control thread, and swap() mostly exchanges pointers. The replaced ports and routes end up in this
// object. Destroy it on the control thread, because closing a port may block.
#pragma once

#include "gateway/setup.h"

namespace canroute {

class Changeover {
 public:
  // Changes nothing that is running.
  Changeover(Gateway& gateway, const Setup& current, Setup next);

  // Call once, on the forwarding thread.
  void swap();
  Setup take_old_setup() { return std::move(setup_); }

 private:
  template <typename Part>
  struct Changes {
    Changes(const std::vector<std::shared_ptr<Part>>& current, const std::vector<std::shared_ptr<Part>>& next);
    std::vector<Part*> removed;
    std::vector<Part*> added;
    // (new part, old part of the same name). The new part inherits the counters.
    std::vector<std::pair<Part*, Part*>> replacements;
  };

  void wire_routes();
  void stop_old_parts();
  void connect_signals();
  void start_new_parts();

  Gateway& gateway_;
  Setup setup_;  // The new setup before swap(), the old setup after it.
  Changes<PortState> ports_;
  Changes<Route> routes_;
  Changes<IsoTpRouter> routers_;
  PortsByName ports_by_name_;
  std::map<std::string_view, Route*> routes_by_name_;
  std::vector<PortState*> recorders_;
  std::map<PortState*, PortState::Wiring> port_wirings_;
  std::vector<std::pair<Route*, Route::Wiring>> route_wirings_;  // For the routes that the reload keeps.
  std::vector<Route*> message_routes_;
  std::vector<Route*> scripted_routes_;
  std::vector<std::unique_ptr<LoopGuard>> old_guards_;
};

}  // namespace canroute
