// A running route: finds the rule for each frame, runs it, and offers the result to the destination ports. Constructed
// on the control thread and used on the forwarding thread.
#pragma once

#include "gateway/outbox.h"
#include "gateway/route_switch.h"
#include "rules/matcher.h"

namespace canroute {

// A Tracer that is also told which rule a frame matches, before that rule's actions run.
class RouteTracer : public Tracer {
 public:
  virtual void entered(const RouteOutline& route, const RulePlan* rule) = 0;  // `rule` is null if none matches.
  virtual void left(const Passage& passage, Outcome outcome) = 0;
  virtual void noted(const RouteOutline& route, std::string_view about_a_message) = 0;
};

class Route final : private RuleHost, private Journal {
 public:
  // Translates between one port's J1939 addresses and those that the route's other ports use.
  struct Addresses {
    j1939::AddressTranslator in;
    j1939::AddressTranslator out;
  };
  struct Outlet {
    PortState* port;
    bool returns;                     // See RoutePlan::returns_to.
    std::vector<Latency*> latencies;  // Indexed by latency class.
    Addresses* addresses;
  };
  struct Wiring {
    std::vector<PortState*> sources;
    std::vector<Outlet> outlets;
  };

  Route(Gateway& gateway, RoutePlan plan);
  ~Route() override;

  [[nodiscard]] const std::string& name() const { return outline_->name; }
  [[nodiscard]] const std::string& fingerprint() const { return plan_.fingerprint; }
  [[nodiscard]] const LatestSignals& latest_signals() const { return plan_.latest; }
  [[nodiscard]] const RoutePlan& plan() const { return plan_; }
  [[nodiscard]] RouteSnapshot snapshot() const;

  void inherit(const Route& predecessor);
  [[nodiscard]] bool is_on() const { return switch_.is_on; }
  void set_on(bool on);
  // Control thread.
  Wiring find_ports(const PortsByName& ports);
  // Swaps the route's ports with those in `wiring`.
  void connect(Wiring& wiring);
  // For a route with "multi_frame", after each reload.
  void connect_messages();
  // True if start() and stop() do nothing.
  [[nodiscard]] bool has_no_hooks() const { return has_no_hooks_; }
  void set_leg(std::uint16_t source, std::size_t destination, Leg leg);
  void start();
  // Messages that are already in the outbox go on being sent until stop().
  void stop_rules();
  void stop();
  [[nodiscard]] std::uint64_t frames_to_send() const;
  void port_changed(const PortState& port);

  void process(const Frame& frame, const Origin& origin);
  void pass_error_frame(const Frame& frame, TimePoint when);
  // Handles the reply if it belongs to a J1939 connection of this route, and returns the port that the connection's
  // message came from. That port is null for a generated message. Returns nothing for any other reply.
  std::optional<const PortState*> take_reply(const ReceivedReply& reply);
  // Routes a reply that another route has already handled, to every destination except `answered`.
  void process_reply(const Frame& frame, const Origin& origin, const PortState* answered);

  // For the loop guard: the rule that matches the frame. Null if none does, the rule only drops, or the route is off.
  [[nodiscard]] const RulePlan* rule_for(const Frame& frame, std::uint16_t source) const;
  template <typename Visit>
  void for_each_port(Visit visit) const {
    for (const Outlet& outlet : outlets_) visit(*outlet.port);
  }
  void report_loop(const Frame& frame, std::string_view port);
  // For a frame that is known to be looping. Drops it if the route has `break_loops`, and otherwise routes it as usual.
  void process_looped(const Frame& frame, const Origin& origin);

 private:
  class Messages;

  struct RuleState {
    Handling handling;
    std::size_t latency_class = 0;
    std::uint64_t hits = 0;
  };

  Scheduler& scheduler() override;
  Journal& journal() override { return *this; }
  void write(Severity severity, std::string text) override;
  [[nodiscard]] std::string_view source_name(const Origin& origin) const override;
  void count(Incident incident) override { ++counters_.incidents[static_cast<std::size_t>(incident)]; }
  void send_on(const Passage& passage) override;
  void send_back(const Passage& passage) override;
  bool send_to(std::string_view port, const Passage& passage) override;
  std::optional<bool> switch_route(std::string_view route, std::optional<bool> on) override;
  void run_in_background(const std::function<void()>& work, const std::function<void()>& done) override;

  Outlet make_outlet(PortState& port, bool is_listed);
  Outlet& outlet_for(PortState& port);
  Addresses* addresses_of(std::string_view port);
  // Calls `visit` with each translator between the origin's port and the outlet.
  template <typename Visit>
  void for_each_translator(const Origin& origin, const Outlet& outlet, Visit visit) {
    if (origin.source < sources_.size() && source_addresses_[origin.source] != nullptr)
      visit(source_addresses_[origin.source]->in);
    if (outlet.addresses != nullptr) visit(outlet.addresses->out);
  }
  // Calls `visit(outlet, recipients)` for each destination of a frame from `origin`.
  template <typename Visit>
  void for_each_destination(const Origin& origin, Visit visit) {
    const PortState* source = origin.source < sources_.size() ? sources_[origin.source] : nullptr;
    for (const Outlet& outlet : std::span(outlets_).first(plan_.to.size())) {
      if (source == nullptr || outlet.port != source) {
        visit(outlet, Recipients{});
      } else if (outlet.returns) {
        const bool has_peers = outlet.port->plan().traits().has_peers;
        visit(outlet, has_peers ? Recipients{Recipients::Kind::kAllBut, origin.link} : Recipients{});
      }
    }
  }
  [[nodiscard]] Handling handling_of(std::uint32_t rule, const Outlet& outlet) const;
  Outcome run_rule(Passage& passage);
  void settle(const Passage& passage, Outcome outcome, std::uint64_t frames = 1);
  // Counts a frame that a rule has generated. Returns false if the route is off, so that the frame must not be sent.
  bool count_generated(const Passage& passage);
  void deliver(const Passage& passage);
  void offer_translated(const Outlet& outlet, const Passage& passage, Recipients recipients);
  void offer_offloaded(const Outlet& outlet, const Passage& passage);
  void offer(const Outlet& outlet, const Passage& passage, Recipients recipients);
  void show_tap(const Frame& frame, const Origin& origin, Outcome outcome, std::uint32_t rule) const;
  void report_drop(const Passage& passage, Outcome outcome);

  Gateway& gateway_;
  RoutePlan plan_;
  std::shared_ptr<const RouteOutline> outline_;
  Matcher matcher_;
  std::vector<RuleState> rules_;
  std::vector<std::string> latency_classes_;
  std::vector<PortState*> sources_;
  std::vector<Outlet> outlets_;         // First the ports of "to", then any others that rules have sent to.
  std::unique_ptr<Messages> messages_;  // Null without "multi_frame".
  std::map<std::string, Addresses, std::less<>> addresses_;
  std::vector<Addresses*> source_addresses_;
  std::vector<Leg> legs_;    // With "offload": for each port of "from", one for each port of "to".
  bool only_frames_ = true;  // The route has no "multi_frame", address translation or offloading.
  bool has_no_hooks_ = false;
  RouteSwitch switch_{plan_.starts_on};
  bool passes_frames_ = plan_.starts_on;  // The route is on, or the kernel is still forwarding it.
  RouteCounters counters_;
  TokenBucket error_log_limit_;
  bool has_reported_loop_ = false;
};

}  // namespace canroute
