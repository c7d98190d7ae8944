// One route at work: finds each frame's rule, runs it, and offers the result to the route's ports. Made on the control
// thread, used on the forwarding thread.
#pragma once

#include "gateway/port_state.h"
#include "rules/matcher.h"

namespace canroute {

// Also hears which rule a frame meets, before the actions of that rule.
class RouteTracer : public Tracer {
 public:
  virtual void entered(const RouteOutline& route, const RulePlan* rule) = 0;  // Null if no rule matches.
  virtual void left(const Passage& passage, Outcome outcome) = 0;
};

class Route final : private RuleHost, private Journal {
 public:
  Route(Gateway& gateway, RoutePlan plan);

  [[nodiscard]] const std::string& name() const { return outline_->name; }
  [[nodiscard]] const std::string& fingerprint() const { return plan_.fingerprint; }
  [[nodiscard]] RouteSnapshot snapshot() const;

  void inherit(const Route& predecessor) { counters_ = predecessor.counters_; }
  // Finds its ports by name; again after each reload.
  void connect();
  void start();
  void stop();
  void port_changed(const PortState& port);

  void process(const Frame& frame, const Origin& origin);
  void pass_error_frame(const Frame& frame, TimePoint when);

 private:
  struct Outlet {
    PortState* port;
    bool returns;                     // See RoutePlan::returns_to.
    std::vector<Latency*> latencies;  // By class.
  };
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

  Outlet make_outlet(PortState& port);
  Outlet& outlet_for(PortState& port);
  void deliver(const Passage& passage);
  void offer(const Outlet& outlet, const Passage& passage, Recipients recipients);
  void report_drop(const Passage& passage, Outcome outcome);

  Gateway& gateway_;
  RoutePlan plan_;
  std::shared_ptr<const RouteOutline> outline_;
  Matcher matcher_;
  std::vector<RuleState> rules_;
  std::vector<std::string> latency_classes_;
  std::vector<PortState*> sources_;
  std::vector<Outlet> outlets_;  // First the ports of "to", then any others that rules have sent to.
  RouteCounters counters_;
  TokenBucket error_lines_;
};

}  // namespace canroute
