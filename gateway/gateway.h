// The gateway core: it owns the running ports and routes, and replaces them on a reload. It gets its time from a
// Scheduler, so the same code runs in real time and in virtual time.
#pragma once

#include "gateway/channel_claims.h"
#include "gateway/setup.h"

namespace canroute {

using PortFactory = std::function<std::unique_ptr<Port>(const PortPlan&)>;

// Callbacks into the control thread. In virtual time there is no control thread, and both are empty.
struct ControlHooks {
  // See RuleHost::run_in_background.
  std::function<void(const std::function<void()>& work, const std::function<void()>& done)> run_in_background;
  // Called when an offloaded route is switched on or off, or one of its ports gains or loses its interface.
  std::function<void()> on_offload_change;
};

class Gateway {
 public:
  Gateway(Scheduler& scheduler, Journal& journal);

  // Control thread. Builds the setup for `plan`, reusing the unchanged parts of `current`, and changes nothing that is
  // running. If the factory throws, rethrows with the port's name in front of the message.
  Setup prepare(Plan plan, const Setup& current, const PortFactory& factory);

  // The remaining functions are for the forwarding thread.

  // Runs a complete Changeover on this thread, and returns the old setup. Installing an empty setup stops everything,
  // which must be done before the gateway is destroyed.
  Setup install(Setup next);
  // Stops the rules. The ports go on sending the frames that are already queued.
  void stop_routing();
  [[nodiscard]] std::uint64_t waiting() const;
  // Whether a diagnostic message is being sent, or waits for its turn.
  [[nodiscard]] bool has_transfers() const;
  Snapshot snapshot();
  // Adds ports and routes to `snapshot` while `has_time` returns true. Returns true once the snapshot is complete. No
  // reload may happen between the calls for one snapshot.
  bool continue_snapshot(Snapshot& snapshot, const std::function<bool()>& has_time);
  [[nodiscard]] std::vector<std::string> buses_that_are_down() const;

  // See RuleHost::switch_route. An entry of "isotp" counts as a route.
  std::optional<bool> switch_route(std::string_view name, std::optional<bool> on);
  // Triggers every flight recorder.
  void trigger_recorders(TriggerCause cause) {
    for (PortState* port : recorders_) port->trigger(cause);
  }

  void set_hooks(ControlHooks hooks) { hooks_ = std::move(hooks); }
  void set_tap(FrameTap* tap) { tap_ = tap; }
  void set_tracer(RouteTracer* tracer) { tracer_ = tracer; }
  void set_lists_traffic(bool lists) { lists_traffic_ = lists; }
  [[nodiscard]] PortState* find_port(std::string_view name) const;

  // Services for ports and routes.
  [[nodiscard]] Scheduler& scheduler() const { return scheduler_; }
  [[nodiscard]] Journal& journal() const { return journal_; }
  [[nodiscard]] FrameTap* tap() const { return tap_; }
  [[nodiscard]] RouteTracer* tracer() const { return tracer_; }
  [[nodiscard]] bool lists_traffic() const { return lists_traffic_; }
  [[nodiscard]] const ControlHooks& hooks() const { return hooks_; }
  std::uint32_t next_link_id() { return ++last_link_id_; }
  std::uint32_t next_stream_id() { return ++last_stream_id_; }  // Control thread.
  std::uint64_t next_message_serial() { return ++last_message_serial_; }
  LoopWatch& loop_watch() { return loop_watch_; }
  ChannelClaims& channels() { return channels_; }
  // Schedules port.pump() for when the current event has been handled.
  void wake(PortState& port) {
    if (std::exchange(port.awake_, true)) return;
    awake_.push_back(&port);
    if (!flush_timer_.armed()) flush_timer_.at(scheduler_.now());
  }
  void flush();

 private:
  friend class Changeover;

  Scheduler& scheduler_;
  Journal& journal_;
  Setup setup_;
  ControlHooks hooks_;
  PortsByName ports_by_name_;
  std::vector<Route*> scripted_routes_;  // Only scripts are notified when a port goes up or down.
  std::map<std::string_view, Route*> routes_by_name_;
  std::vector<PortState*> recorders_;
  TokenBucket switch_log_limit_;
  bool routing_ = true;
  std::vector<PortState*> awake_;
  std::vector<PortState*> pumping_;
  Timer flush_timer_;
  FrameTap* tap_ = nullptr;
  RouteTracer* tracer_ = nullptr;
  bool lists_traffic_ = false;
  std::uint32_t last_link_id_ = 0;
  std::uint32_t last_stream_id_ = 0;
  std::uint64_t last_message_serial_ = 0;
  ChannelClaims channels_;
  LoopWatch loop_watch_;
};

}  // namespace canroute
