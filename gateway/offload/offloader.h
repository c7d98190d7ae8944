// Keeps the kernel's can-gw jobs in step with the routes that have `offload`, across reloads and hot-plugging. Control
// thread.
//
// A leg is a route's path from one source port to one destination port. Either the kernel or the gateway forwards each
// leg. The forwarding thread is told both before and after a leg's jobs change, so that no frame is duplicated or lost
// in the handover.
#pragma once

#include <list>

#include "gateway/gateway.h"
#include "transports/io/control_loop.h"
#include "transports/io/event_loop.h"

namespace canroute {

struct OffloadReport {
  bool is_active = false;  // The kernel forwards every leg.
  bool is_wanted = false;  // The route is switched on.
  std::string obstacle;    // Why the route is not offloaded. Empty if it is.
  std::size_t jobs = 0;
  std::array<std::uint64_t, kJobResultNames.size()> frames{};
};

class Offloader {
 public:
  Offloader(ControlLoop& control, EventLoop& forwarding, Journal& journal);

  // Call before installing `next`. Removes the jobs that would be wrong under the new setup.
  void prepare_for(const Setup& next);
  // Call after installing `setup`. Adds the jobs that it needs.
  void follow(const Setup& setup);
  // Adds and removes jobs to suit the current interfaces. Also runs once a second while any route has `offload`.
  void refresh();
  // Call before sending an operator's frame on the port. If a job would forward that frame, adds a detour (see
  // KernelGateway::add_detour). Throws std::runtime_error.
  void prepare_to_send(const PortState& port, TaggedId id);
  // The keys are route names.
  std::map<std::string, OffloadReport> report();

 private:
  struct WantedLeg {
    std::shared_ptr<Route> route;
    std::uint16_t source = 0;
    std::size_t destination = 0;
    PortState* from = nullptr;
    PortState* to = nullptr;
    Leg state;
    std::map<KernelGateway::JobNumber, KernelGateway::Counters> jobs;
    bool is_on = true;
    bool has_lost_a_job = false;  // Another program has deleted it, or its interface has gone.
    std::string failure;          // Why offloading failed. Not retried until an interface or the configuration changes.
  };
  struct PortUse {
    std::shared_ptr<PortState> port;
    int index = 0;
    bool needs_detour = false;
    int detour = 0;
  };
  using LegTest = std::function<bool(const WantedLeg&)>;

  void add_legs(const std::shared_ptr<Route>& route, const Setup& setup);
  void count_frames();
  void follow_interfaces();
  void withdraw(const LegTest& goes);
  void remove_detour(PortUse& use);
  void add_detours(const std::vector<WantedLeg*>& legs);
  void hand_over();
  void remove_jobs(WantedLeg& leg);
  void publish();
  [[nodiscard]] std::string obstacle_of(const WantedLeg& leg) const;
  void log_states();

  EventLoop& forwarding_;
  Journal& journal_;
  std::unique_ptr<KernelGateway> kernel_;  // Null until there is a port that can-gw could serve.
  std::list<WantedLeg> legs_;
  std::map<const PortState*, PortUse> ports_;
  std::string obstacle_;
  std::map<std::string, OffloadReport> reports_;
  std::map<std::string, StateLog> states_;
  ControlTimer timer_;
};

}  // namespace canroute
