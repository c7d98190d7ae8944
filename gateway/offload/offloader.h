// Keeps the kernel's can-gw jobs equal to the routes that have `offload`, through reloads and replugs. Control thread.
//
// A leg is one route's way from one port to another. Each leg is forwarded either by the kernel or by the gateway, and
// the forwarding thread is told before and after its jobs change, so that no frame is sent by both or by neither.
#pragma once

#include <list>

#include "gateway/gateway.h"
#include "transports/io/control_loop.h"
#include "transports/io/event_loop.h"

namespace canroute {

struct OffloadReport {
  bool is_active = false;  // The kernel forwards every leg.
  bool is_wanted = false;  // The route is switched on.
  std::string obstacle;    // Why it does not.
  std::size_t jobs = 0;
  std::array<std::uint64_t, kJobResultNames.size()> frames{};
};

class Offloader {
 public:
  Offloader(ControlLoop& control, EventLoop& forwarding, Journal& journal);

  // Before a setup is installed: takes from the kernel what would be wrong under it.
  void prepare_for(const Setup& next);
  // After that.
  void follow(const Setup& setup);
  // Adds and removes jobs as the interfaces now require. It also runs once a second while any route has `offload`.
  void refresh();
  // Before an operator's frame is sent on the port, so that no job takes it. Throws std::runtime_error.
  void prepare_to_send(const PortState& port, TaggedId id);
  // By route.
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
    std::string failure;  // It is not tried again until an interface or the configuration changes.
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
