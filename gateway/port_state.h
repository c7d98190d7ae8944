// The gateway's side of one port: its counters, the routes that read from it, and a transmit queue for each link.
// Constructed on the control thread and used on the forwarding thread, where a frame causes no allocation.
#pragma once

#include "gateway/egress_queue.h"
#include "gateway/frame_tap.h"
#include "gateway/load_meter.h"
#include "gateway/loop_guard.h"
#include "gateway/offload/kernel_frames.h"
#include "gateway/signal_listener.h"
#include "gateway/snapshot.h"
#include "gateway/traffic_table.h"

namespace canroute {

class Gateway;
class IsoTpRouter;
class Route;

using PortsByName = std::map<std::string_view, PortState*>;

// Which of a port's links a frame is for.
struct Recipients {
  enum class Kind : std::uint8_t { kAll, kAllBut, kOnly };
  Kind kind = Kind::kAll;
  std::uint32_t link = 0;

  [[nodiscard]] bool include(std::uint32_t other) const {
    return kind == Kind::kAll || (kind == Kind::kOnly) == (other == link);
  }
};

class PortState final : public PortHost, private LoopGuard::Host {
 public:
  // Each with the index of this port in the route's "from".
  using Routes = std::vector<std::pair<Route*, std::uint16_t>>;
  struct Wiring {
    Routes routes;
    Routes offloaded_routes;
    std::unique_ptr<LoopGuard> loop_guard;
    LatestSignals signals;
  };

  PortState(Gateway& gateway, PortPlan plan, std::unique_ptr<Port> transport);
  ~PortState() override;

  [[nodiscard]] const PortPlan& plan() const { return *plan_; }
  [[nodiscard]] bool is_up() const { return !links_.empty(); }
  [[nodiscard]] const PortCounters& counters() const { return counters_; }
  [[nodiscard]] const TrafficTable& traffic() const { return traffic_; }
  PortSnapshot snapshot();

  // The next four functions are for the control thread.
  template <typename Visit>
  void for_each_latency(Visit visit) const {
    for (const auto& [route, classes] : *latencies_) {
      for (const auto& [latency_class, latency] : classes) visit(route, latency_class, latency);
    }
  }
  void share_latencies(const PortState& predecessor) { latencies_ = predecessor.latencies_; }
  // Queued frames point to the histogram, so it lives, across reloads, for as long as a port of this name exists.
  Latency& latency_of(std::string_view route, std::string_view latency_class) {
    return (*latencies_)[std::string(route)][std::string(latency_class)];
  }
  // Adds a guard to `wiring` if any of its routes detects loops.
  void add_loop_guard(Wiring& wiring);

  // Takes over the counters of the port that this port replaces.
  void inherit(PortState& predecessor);
  void start();
  void stop();
  // Routes the frames that the loop guard is holding, then detaches the guard and returns it.
  std::unique_ptr<LoopGuard> release_suspects();
  // Swaps the routes and the loop guard with those in `wiring`, and removes all listeners.
  void connect(Wiring& wiring);
  // Tells the transport whether received frames are needed. Call after connect(), once the listeners are added again.
  void update_input_wanted();
  void clear_routes();
  [[nodiscard]] std::size_t suspects() const { return loop_guard_ ? loop_guard_->held() : 0; }
  // A route that sends J1939 connections to this port needs the receivers' replies, even if the port is not in its
  // "from".
  void add_listener(Route& route);
  // The router gets the frames or messages with these ids. It is also notified when a frame that did not come from a
  // route leaves a transmit queue.
  void add_listener(IsoTpRouter& router, const std::vector<TaggedId>& ids);
  // Sets the signals whose latest values the port tracks, in addition to its watched signals. Replaces the previous
  // set.
  void listen_for(LatestSignals signals);
  [[nodiscard]] std::span<const std::shared_ptr<LatestSignal>> latest_signals() const;

  void offer(const Frame& frame, TimePoint received, const Handling& handling, Recipients recipients);
  // The reason for dropping the frame if every link would refuse it. Empty if some link would accept it.
  [[nodiscard]] std::optional<DropReason> refusal_of(const Frame& frame) const;
  void offer_error_frame(const Frame& frame, TimePoint received);
  // See EgressQueue.
  void end_message(std::uint64_t serial, bool is_whole);
  void abandon_message(std::uint64_t serial);
  [[nodiscard]] bool holds_message(std::uint64_t serial) const;
  // The fewest frames of the message that wait for any one link, so that a slow, passive peer does not stall a
  // transfer.
  [[nodiscard]] std::optional<std::size_t> frames_of_message(std::uint64_t serial) const;
  // Counts the message as sent or dropped, unless the link is busy.
  Delivery send_message(std::uint32_t link, const DiagnosticMessage& response);
  // Lets each link that has been woken transmit.
  void pump();
  void trigger(TriggerCause cause) { transport_->trigger(cause); }
  // Whether the controller has gone bus-off since the last call.
  bool take_bus_off() {
    const std::uint64_t count = condition_.health.errors[static_cast<std::size_t>(BusError::kBusOff)];
    return std::exchange(bus_offs_seen_, count) != count;
  }
  // The bus load over the last second. Empty if it cannot be measured on this port.
  std::optional<double> recent_load();
  // Whether is_up() has changed since the last call.
  bool take_state_change() { return std::exchange(announced_up_, is_up()) != is_up(); }
  // Like latency_of(), for a route that sends to this port although the port is not in its "to".
  Latency& unlisted_latency_of(std::string_view route, std::string_view latency_class) {
    return unlisted_latencies_[std::string(route)][std::string(latency_class)];
  }

  // For offloaded routes, in port_state_offload.cpp.
  [[nodiscard]] KernelBus* kernel_bus() const { return transport_->kernel_bus(); }
  void set_kernel_role(const KernelBusRole& role, std::vector<KernelFrames::Source> sources);
  void update_kernel_role();
  // Reads the frames that the port has left in its socket.
  void catch_up();
  // Replaces offer() for an offloaded route. Returns false if the kernel does not forward this leg.
  bool leave_to_kernel(const Leg& leg, const PortState& source, const Passage& passage, const Handling& handling);

  void write(Severity severity, std::string text) override;
  Scheduler& scheduler() override;
  PortCondition& condition() override { return condition_; }
  std::unique_ptr<Backlog> open(Link& link) override;
  void received(const Frame& frame, TimePoint when, const Backlog* sender) override { take(frame, when, when, sender); }
  void received_with_age(const Frame& frame, TimePoint when, TimePoint origin, const Backlog* sender) override;
  Reception received_message(const DiagnosticMessage& request, TimePoint when, const Backlog& sender) override;
  void resume_messages() override;
  [[nodiscard]] bool reaches_an_ecu() const override;
  void lost(DropReason reason, std::uint64_t count) override;
  void flush() override;

 private:
  friend class Gateway;
  friend class KernelFrames;
  class Egress;
  using Latencies = std::map<std::string, std::map<std::string, Latency, std::less<>>, std::less<>>;

  // In port_state_loops.cpp.
  [[nodiscard]] const PortCondition& own_condition() const override { return condition_; }
  [[nodiscard]] std::uint64_t activity() const override { return counters_.received + counters_.offered; }
  [[nodiscard]] Duration tunnel_time() const override;
  [[nodiscard]] Duration shortest_max_age() const override;
  [[nodiscard]] bool may_hold(const Frame& frame) const override;
  void route_looped(const Arrival& arrival) override;
  void report_loop(const Frame& frame) override;

  void take(const Frame& frame, TimePoint when, TimePoint origin, const Backlog* sender);
  inline void route(const Frame& frame, std::uint32_t link, TimePoint origin);
  void route(const Arrival& arrival) override;
  bool admit(const Frame& frame, TimePoint when, const Egress* sender);
  bool notify_listeners(const Frame& frame, std::uint32_t link, TimePoint when);
  bool route_reply(const Frame& frame, std::uint32_t link, TimePoint when);
  void watch(const Frame& frame, std::uint32_t link, TimePoint when);
  void note_traffic(const Frame& frame, TimePoint when, Sighting sighting);
  inline void count_sent(const Queued& queued, TimePoint when);
  void count_missed_deadline(Latency& latency);
  void count_drop(const Frame& frame, const Handling& handling, DropReason reason);

  Gateway& gateway_;
  std::shared_ptr<const PortPlan> plan_;
  Routes routes_;
  Routes offloaded_routes_;  // The kernel has already forwarded their frames, so they bypass the loop guard.
  std::vector<Route*> listeners_;
  std::vector<IsoTpRouter*> routers_;
  std::multimap<TaggedId, IsoTpRouter*> routers_by_id_;
  bool has_listeners_ = false;  // There are listeners, routers or offloaded routes.
  std::vector<Egress*> links_;
  bool awake_ = false;  // In the gateway's list of ports to pump.
  bool announced_up_ = false;
  std::uint64_t bus_offs_seen_ = 0;
  PortCounters counters_;
  PortCondition condition_;
  // Only the control thread may change the maps.
  std::shared_ptr<Latencies> latencies_ = std::make_shared<Latencies>();
  Latencies unlisted_latencies_;
  LoadMeter load_;
  TrafficTable traffic_;
  std::vector<TokenBucket> ingress_buckets_;
  std::vector<TimePoint> watched_id_times_;
  LatestSignals watched_signals_;
  std::unique_ptr<SignalListener> signal_listener_;  // Null while no signal is wanted.
  std::unique_ptr<LoopGuard> loop_guard_;            // Null if no route from here looks for loops.
  bool is_routing_ = false;                          // A frame received on this port is being routed.
  Latency arrival_ages_;
  TokenBucket log_lines_;
  std::uint64_t lines_left_out_ = 0;
  KernelBusRole kernel_role_;
  std::unique_ptr<KernelFrames> kernel_frames_;  // Null until the port is part of an offloaded route.
  std::unique_ptr<Port> transport_;
};

}  // namespace canroute
