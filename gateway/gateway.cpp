#include "gateway/gateway.h"

#include <cassert>

#include "gateway/isotp/router.h"

namespace canroute {
namespace {

const std::string& name_of(const PortState& port) { return port.plan().name; }
const std::string& name_of(const Route& route) { return route.name(); }
const std::string& name_of(const IsoTpRouter& router) { return router.name(); }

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

// Tells each port which signals to listen for. What the old setup has heard carries over to whatever needs the same.
void connect_signals(const Setup& old, const Setup& next) {
  std::map<std::string, Reading> heard;
  for (const auto& port : old.ports) {
    for (const auto& latest : port->latest_signals()) {
      if (latest->reading) heard.emplace(latest->source.identity(), *latest->reading);
    }
  }
  std::map<std::string, LatestSignals, std::less<>> wanted;
  const auto add = [&](const LatestSignals& signals) {
    for (const auto& latest : signals) wanted[latest->source.port].push_back(latest);
  };
  for (const auto& route : next.routes) add(route->latest_signals());
  for (const auto& router : next.routers) add(router->latest_signals());
  for (const auto& port : next.ports) {
    port->listen_for(std::move(wanted[port->plan().name]));
    for (const auto& latest : port->latest_signals()) {
      const auto found = latest->reading || heard.empty() ? heard.end() : heard.find(latest->source.identity());
      if (found != heard.end()) latest->reading = found->second;
    }
  }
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
  assert(scheduler_.may_be_used());
  for (const auto& port : setup_.ports) port->release_suspects();
  // Ports first: one that stops reads what is left in its socket, and the old routes still carry that.
  stop_those_that_go(setup_.ports, next.ports);
  stop_those_that_go(setup_.routes, next.routes);
  stop_those_that_go(setup_.routers, next.routers);
  const auto new_routers = those_that_come(setup_.routers, next.routers);
  for (IsoTpRouter* router : new_routers) {
    for (const auto& predecessor : setup_.routers) router->inherit(*predecessor);  // Entries can change their group.
  }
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
  connect_signals(old, setup_);
  for (const auto& route : setup_.routes) route->connect();
  for (const auto& router : setup_.routers) router->connect();
  for (const auto& port : setup_.ports) port->guard_against_loops();
  for (PortState* port : new_ports) {
    port->start();
    wake(*port);
  }
  const auto start = [this](auto* part) {
    part->start();
    for (const auto& port : setup_.ports) part->port_changed(*port);
  };
  std::ranges::for_each(new_routes, start);
  std::ranges::for_each(new_routers, start);
  if (awake_.empty()) flush_timer_.cancel();
  return old;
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
    if (port->take_state_change() && routing_) {
      for (const auto& route : setup_.routes) route->port_changed(*port);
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
  Snapshot result{scheduler_.now(), {}, {}};
  for (const auto& port : setup_.ports) result.ports.push_back(port->snapshot());
  for (const auto& route : setup_.routes) result.routes.push_back(route->snapshot());
  for (const auto& router : setup_.routers) router->add_snapshots(result.routes);
  return result;
}

}  // namespace canroute
