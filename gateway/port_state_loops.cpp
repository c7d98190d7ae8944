// The part of PortState that implements LoopGuard::Host.
#include "gateway/gateway.h"

namespace canroute {

void PortState::add_loop_guard(Wiring& wiring) {
  bool is_wanted = false;
  std::optional<Duration> lap;
  for (const auto& [route, source] : wiring.routes) {
    is_wanted = is_wanted || route->plan().detect_loops;
    lap = std::max(lap, route->plan().break_loops);
  }
  // A log port cannot be part of a loop, because frames written to it are never read back.
  if (!is_wanted || !plan_->traits().ids_can_collide) return;
  LoopGuard::Host& host = *this;
  wiring.loop_guard = std::make_unique<LoopGuard>(host, scheduler(), gateway_.loop_watch(), lap);
}

std::unique_ptr<LoopGuard> PortState::release_suspects() {
  if (loop_guard_) loop_guard_->stop();
  return std::move(loop_guard_);
}

// A frame that comes back through a tunnel has also been through the gateway at its far end.
Duration PortState::tunnel_time() const {
  constexpr Duration kFarGateway = 2ms;
  const auto time_of = [&](const PortState& port) {
    return port.plan().traits().has_peers ? kFarGateway + port.condition_.round_trip * 3 / 2 : 0ns;
  };
  Duration longest{};
  for (const auto& [route, source] : routes_)
    route->for_each_port([&](const PortState& port) { longest = std::max(longest, time_of(port)); });
  return std::max(longest, time_of(*this));
}

Duration PortState::shortest_max_age() const {
  Duration shortest = 10s;
  for (const auto& [route, source] : routes_)
    route->for_each_port([&](const PortState& port) { shortest = std::min(shortest, port.plan().queue.max_age); });
  return shortest;
}

bool PortState::may_hold(const Frame& frame) const {
  bool is_passed_on = false;
  bool is_time_critical = false;
  for (const auto& [route, source] : routes_) {
    const RulePlan* rule = route->rule_for(frame, source);
    if (rule == nullptr) continue;
    if (route->plan().break_loops) return true;
    is_passed_on = is_passed_on || route->plan().detect_loops;
    is_time_critical = is_time_critical || rule->deadline > 0ns || rule->keep_order || route->plan().keep_order ||
                       !route->plan().detect_loops;
  }
  return is_passed_on && !is_time_critical;
}

void PortState::route_looped(const Arrival& arrival) {
  for (const auto& [route, source] : routes_)
    route->process_looped(arrival.frame, {source, arrival.link, arrival.origin});
}

// Reports the loop on each route that could be part of it. That excludes routes that lead only to log ports.
void PortState::report_loop(const Frame& frame) {
  for (const auto& [route, source] : routes_) {
    bool can_loop = false;
    route->for_each_port([&](const PortState& port) { can_loop = can_loop || port.plan().traits().ids_can_collide; });
    if (can_loop && route->rule_for(frame, source) != nullptr) route->report_loop(frame, plan_->name);
  }
}

}  // namespace canroute
