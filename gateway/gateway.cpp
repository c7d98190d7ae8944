#include "gateway/gateway.h"

#include <fmt/core.h>

#include <cassert>

#include "gateway/by_name.h"
#include "gateway/changeover.h"

namespace canroute {

Gateway::Gateway(Scheduler& scheduler, Journal& journal)
    : scheduler_(scheduler), journal_(journal), flush_timer_(scheduler, [this] { flush(); }) {}

Setup Gateway::prepare(Plan plan, const Setup& current, const PortFactory& factory) {
  assert(!scheduler_.runs_on_this_thread());
  Setup next{.detours = std::move(plan.detours)};
  const ByName<PortState> ports(current.ports);
  const ByName<Route> routes(current.routes);
  for (PortPlan& port : plan.ports) {
    auto& state = next.ports.emplace_back(ports.find(port.name));
    if (state && state->plan().fingerprint == port.fingerprint) continue;
    try {
      auto transport = factory(port);
      state = std::make_shared<PortState>(*this, std::move(port), std::move(transport));
    } catch (const std::exception& error) {
      throw std::runtime_error("port " + port.name + ": " + error.what());
    }
  }
  for (RoutePlan& route : plan.routes) {
    auto& state = next.routes.emplace_back(routes.find(route.name));
    if (!state || state->fingerprint() != route.fingerprint) state = std::make_shared<Route>(*this, std::move(route));
  }
  const ByName<IsoTpRouter> routers(current.routers);
  std::map<std::size_t, std::vector<IsoTpPlan>> groups;
  for (IsoTpPlan& entry : plan.isotp) groups[entry.group].push_back(std::move(entry));
  for (auto& [group, entries] : groups) {
    auto& state = next.routers.emplace_back(routers.find(entries.front().route.name));
    if (!state || state->fingerprint() != IsoTpRouter::fingerprint_of(entries))
      state = std::make_shared<IsoTpRouter>(*this, std::move(entries));
  }
  return next;
}

Setup Gateway::install(Setup next) {
  Changeover changeover(*this, setup_, std::move(next));
  changeover.swap();
  return changeover.take_old_setup();
}

void Gateway::stop_routing() {
  routing_ = false;
  for (const auto& port : setup_.ports) port->release_suspects();
  for (const auto& port : setup_.ports) port->clear_routes();
  for (const auto& route : setup_.routes) route->stop_rules();
  for (const auto& router : setup_.routers) router->stop_rules();
}

void Gateway::flush() {
  flush_timer_.cancel();
  std::swap(awake_, pumping_);
  for (PortState* port : pumping_) {
    port->awake_ = false;
    if (!recorders_.empty() && port->take_bus_off()) trigger_recorders(TriggerCause::kBusOff);
    if (port->take_state_change() && routing_) {
      for (Route* route : scripted_routes_) route->port_changed(*port);
      for (const auto& router : setup_.routers) router->port_changed(*port);
    }
    port->pump();
  }
  pumping_.clear();
}

PortState* Gateway::find_port(std::string_view name) const {
  const auto found = ports_by_name_.find(name);
  return found == ports_by_name_.end() ? nullptr : found->second;
}

std::optional<bool> Gateway::switch_route(std::string_view name, std::optional<bool> on) {
  std::optional<bool> was_on;
  if (const auto found = routes_by_name_.find(name); found != routes_by_name_.end()) {
    Route& route = *found->second;
    was_on = route.is_on();
    route.set_on(on.value_or(route.is_on()));
    if (route.is_on() != was_on && route.plan().offload && hooks_.on_offload_change) hooks_.on_offload_change();
  }
  for (const auto& router : setup_.routers) {
    if (RouteSwitch* entry = was_on ? nullptr : router->find_switch(name))
      was_on = std::exchange(entry->is_on, on.value_or(entry->is_on));
  }
  if (!was_on || !on) return was_on;
  // The log line is rate-limited, because a script can switch a route on every frame.
  if (on != was_on && switch_log_limit_.admit({1s, 20}, scheduler_.now()))
    journal_.info(fmt::format("route {}: switched {}", name, *on ? "on" : "off"));
  return on;
}

std::uint64_t Gateway::waiting() const {
  std::uint64_t frames = 0;
  for (const auto& port : setup_.ports) frames += port->counters().waiting + port->suspects();
  for (const auto& route : setup_.routes) frames += route->frames_to_send();
  for (const auto& router : setup_.routers) frames += router->messages_to_send();
  return frames;
}

bool Gateway::has_transfers() const {
  return std::ranges::any_of(setup_.routers, [](const auto& router) { return router->messages_to_send() > 0; });
}

Snapshot Gateway::snapshot() {
  Snapshot result;
  continue_snapshot(result, [] { return true; });
  return result;
}

bool Gateway::continue_snapshot(Snapshot& snapshot, const std::function<bool()>& has_time) {
  if (snapshot.ports.empty()) {
    snapshot.time = scheduler_.now();
    for (const auto& port : setup_.ports) port->catch_up();
  }
  while (snapshot.ports.size() < setup_.ports.size()) {
    snapshot.ports.push_back(setup_.ports[snapshot.ports.size()]->snapshot());
    if (!has_time()) return false;
  }
  while (snapshot.routes.size() < setup_.routes.size()) {
    snapshot.routes.push_back(setup_.routes[snapshot.routes.size()]->snapshot());
    if (!has_time()) return false;
  }
  for (const auto& router : setup_.routers) router->add_snapshots(snapshot.routes);
  return true;
}

std::vector<std::string> Gateway::buses_that_are_down() const {
  std::vector<std::string> names;
  for (const auto& port : setup_.ports) {
    if (!port->is_up() && !port->plan().traits().has_peers) names.push_back(port->plan().name);
  }
  return names;
}

}  // namespace canroute
