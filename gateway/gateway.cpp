#include "gateway/gateway.h"

#include <cassert>

namespace canroute {
namespace {

const std::string& name_of(const PortState& port) { return port.plan().name; }
const std::string& name_of(const Route& route) { return route.name(); }

template <typename Part>
class ByName {
 public:
  explicit ByName(const std::vector<std::shared_ptr<Part>>& parts) {
    for (const auto& part : parts) parts_.emplace(name_of(*part), part);
  }
  [[nodiscard]] std::shared_ptr<Part> find(std::string_view name) const {
    const auto found = parts_.find(name);
    return found == parts_.end() ? nullptr : found->second;
  }
  [[nodiscard]] bool has(const std::shared_ptr<Part>& part) const { return find(name_of(*part)) == part; }

 private:
  std::map<std::string_view, std::shared_ptr<Part>> parts_;
};

template <typename Part>
void stop_those_that_go(const std::vector<std::shared_ptr<Part>>& old, const std::vector<std::shared_ptr<Part>>& next) {
  const ByName<Part> next_names(next);
  for (const auto& part : old) {
    if (!next_names.has(part)) part->stop();
  }
}

// Each inherits the counters of the part whose name it takes.
template <typename Part>
std::vector<Part*> those_that_come(const std::vector<std::shared_ptr<Part>>& old,
                                   const std::vector<std::shared_ptr<Part>>& next) {
  const ByName<Part> old_names(old);
  std::vector<Part*> coming;
  for (const auto& part : next) {
    if (old_names.has(part)) continue;
    if (const auto predecessor = old_names.find(name_of(*part))) part->inherit(*predecessor);
    coming.push_back(part.get());
  }
  return coming;
}

}  // namespace

Gateway::Gateway(Scheduler& scheduler, Journal& journal)
    : scheduler_(scheduler), journal_(journal), flush_timer_(scheduler, [this] { flush(); }) {}

Setup Gateway::prepare(Plan plan, const Setup& current, const PortFactory& factory) {
  assert(!scheduler_.runs_on_this_thread());
  Setup next;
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
  return next;
}

Setup Gateway::install(Setup next) {
  assert(scheduler_.may_be_used());
  // Ports first: one that stops reads what is left in its socket, and the old routes still carry that.
  stop_those_that_go(setup_.ports, next.ports);
  stop_those_that_go(setup_.routes, next.routes);
  const auto new_ports = those_that_come(setup_.ports, next.ports);
  const auto new_routes = those_that_come(setup_.routes, next.routes);
  Setup old = std::exchange(setup_, std::move(next));

  ports_by_name_.clear();
  for (const auto& port : setup_.ports) {
    ports_by_name_.emplace(port->plan().name, port.get());
    port->clear_routes();
    port->clear_listeners();
  }
  std::erase_if(awake_, [this](const PortState* port) { return find_port(port->plan().name) != port; });
  awake_.reserve(setup_.ports.size());
  pumping_.reserve(setup_.ports.size());
  for (const auto& route : setup_.routes) route->connect();
  for (PortState* port : new_ports) {
    port->start();
    wake(*port);
  }
  for (Route* route : new_routes) {
    route->start();
    for (const auto& port : setup_.ports) route->port_changed(*port);
  }
  if (awake_.empty()) flush_timer_.cancel();
  return old;
}

void Gateway::stop_routing() {
  routing_ = false;
  for (const auto& port : setup_.ports) port->clear_routes();
  for (const auto& route : setup_.routes) route->stop_rules();
}

void Gateway::flush() {
  flush_timer_.cancel();
  std::swap(awake_, pumping_);
  for (PortState* port : pumping_) {
    port->awake_ = false;
    if (port->take_state_change() && routing_) {
      for (const auto& route : setup_.routes) route->port_changed(*port);
    }
    port->pump();
  }
  pumping_.clear();
}

PortState* Gateway::find_port(std::string_view name) const {
  const auto found = ports_by_name_.find(name);
  return found == ports_by_name_.end() ? nullptr : found->second;
}

std::uint64_t Gateway::waiting() const {
  std::uint64_t frames = 0;
  for (const auto& port : setup_.ports) frames += port->counters().waiting;
  for (const auto& route : setup_.routes) frames += route->frames_to_send();
  return frames;
}

Snapshot Gateway::snapshot() {
  Snapshot result{scheduler_.now(), {}, {}};
  for (const auto& port : setup_.ports) result.ports.push_back(port->snapshot());
  for (const auto& route : setup_.routes) result.routes.push_back(route->snapshot());
  return result;
}

}  // namespace canroute
