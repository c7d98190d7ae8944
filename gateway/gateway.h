// Ports and routes, and the swap of one set for another. Runs on a scheduler, so in real and in virtual time alike.
#pragma once

#include "gateway/channel_claims.h"
#include "gateway/route.h"

namespace canroute {

struct Setup {
  std::vector<std::shared_ptr<PortState>> ports;
  std::vector<std::shared_ptr<Route>> routes;
  std::vector<std::shared_ptr<IsoTpRouter>> routers;
};

using PortFactory = std::function<std::unique_ptr<Port>(const PortPlan&)>;

class Gateway {
 public:
  Gateway(Scheduler& scheduler, Journal& journal);

  // Control thread. Builds what `plan` has that `current` has not, and changes nothing. Throws what the factory throws,
  // with the port's name in front.
  Setup prepare(Plan plan, const Setup& current, const PortFactory& factory);

  // The rest is for the forwarding thread.

  // Swaps in one step. Returns the old setup, which belongs on the control thread since closing a port may block.
  // An empty setup stops everything, as must happen before the gateway is destroyed.
  Setup install(Setup next);
  // Stops the rules and leaves the ports to send what waits.
  void stop_routing();
  [[nodiscard]] std::uint64_t waiting() const;
  // Whether a diagnostic message is being sent, or waits for its turn.
  [[nodiscard]] bool has_transfers() const;
  Snapshot snapshot();

  void set_tap(FrameTap* tap) { tap_ = tap; }
  void set_tracer(RouteTracer* tracer) { tracer_ = tracer; }
  void set_lists_traffic(bool lists) { lists_traffic_ = lists; }
  [[nodiscard]] PortState* find_port(std::string_view name) const;

  // For ports and routes.
  [[nodiscard]] Scheduler& scheduler() const { return scheduler_; }
  [[nodiscard]] Journal& journal() const { return journal_; }
  [[nodiscard]] FrameTap* tap() const { return tap_; }
  [[nodiscard]] RouteTracer* tracer() const { return tracer_; }
  [[nodiscard]] bool lists_traffic() const { return lists_traffic_; }
  std::uint32_t next_link_id() { return ++last_link_id_; }
  std::uint32_t next_stream_id() { return ++last_stream_id_; }  // Control thread.
  std::uint64_t next_message_serial() { return ++last_message_serial_; }
  LoopWatch& loop_watch() { return loop_watch_; }
  ChannelClaims& channels() { return channels_; }
  // The port is pumped once the event in hand is done.
  void wake(PortState& port) {
    if (std::exchange(port.awake_, true)) return;
    awake_.push_back(&port);
    if (!flush_timer_.armed()) flush_timer_.at(scheduler_.now());
  }
  void flush();

 private:
  Scheduler& scheduler_;
  Journal& journal_;
  Setup setup_;
  std::map<std::string_view, PortState*> ports_by_name_;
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
