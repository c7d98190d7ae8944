#include "gateway/changeover.h"

#include <cassert>

#include "gateway/by_name.h"
#include "gateway/gateway.h"

namespace canroute {

template <typename Part>
Changeover::Changes<Part>::Changes(const std::vector<std::shared_ptr<Part>>& current,
                                   const std::vector<std::shared_ptr<Part>>& next) {
  const ByName<Part> current_names(current);
  const ByName<Part> next_names(next);
  for (const auto& part : current) {
    if (!next_names.has(part)) removed.push_back(part.get());
  }
  for (const auto& part : next) {
    if (current_names.has(part)) continue;
    if (const auto predecessor = current_names.find(name_of(*part)))
      replacements.emplace_back(part.get(), predecessor.get());
    added.push_back(part.get());
  }
}

Changeover::Changeover(Gateway& gateway, const Setup& current, Setup next)
    : gateway_(gateway),
      setup_(std::move(next)),
      ports_(current.ports, setup_.ports),
      routes_(current.routes, setup_.routes),
      routers_(current.routers, setup_.routers) {
  for (const auto& port : setup_.ports) {
    ports_by_name_.emplace(port->plan().name, port.get());
    port_wirings_[port.get()] = {};
    if (port->plan().traits().has_trigger) recorders_.push_back(port.get());
  }
  for (const auto& [port, predecessor] : ports_.replacements) port->share_latencies(*predecessor);
  wire_routes();
  for (auto& [port, wiring] : port_wirings_) port->add_loop_guard(wiring);
  std::erase_if(routes_.removed, std::mem_fn(&Route::has_no_hooks));
  std::erase_if(routes_.added, std::mem_fn(&Route::has_no_hooks));
  old_guards_.reserve(current.ports.size());
}

void Changeover::wire_routes() {
  const auto want_signals = [this](const LatestSignals& signals) {
    for (const auto& latest : signals) port_wirings_[ports_by_name_.at(latest->source.port)].signals.push_back(latest);
  };
  const std::set<const Route*> added(routes_.added.begin(), routes_.added.end());
  for (const auto& route : setup_.routes) {
    routes_by_name_.emplace(route->name(), route.get());
    Route::Wiring wiring = route->find_ports(ports_by_name_);
    for (std::size_t source = 0; source < wiring.sources.size(); ++source) {
      PortState::Wiring& port = port_wirings_[wiring.sources[source]];
      (route->plan().offload ? port.offloaded_routes : port.routes).emplace_back(route.get(), source);
    }
    want_signals(route->latest_signals());
    if (route->plan().multi_frame) message_routes_.push_back(route.get());
    if (std::ranges::any_of(route->plan().rules, &RulePlan::scripted)) scripted_routes_.push_back(route.get());
    if (added.contains(route.get())) {
      route->connect(wiring);
    } else if (!ports_.removed.empty()) {
      route_wirings_.emplace_back(route.get(), std::move(wiring));
    }
  }
  for (const auto& router : setup_.routers) want_signals(router->latest_signals());
}

void Changeover::swap() {
  assert(gateway_.scheduler_.may_be_used());
  stop_old_parts();
  std::swap(gateway_.setup_, setup_);
  std::swap(gateway_.ports_by_name_, ports_by_name_);
  std::swap(gateway_.routes_by_name_, routes_by_name_);
  std::swap(gateway_.recorders_, recorders_);
  std::swap(gateway_.scripted_routes_, scripted_routes_);
  std::erase_if(gateway_.awake_, [this](PortState* port) { return !port_wirings_.contains(port); });
  gateway_.awake_.reserve(port_wirings_.size());
  gateway_.pumping_.reserve(port_wirings_.size());
  connect_signals();
  for (auto& [port, wiring] : port_wirings_) port->connect(wiring);
  for (auto& [route, wiring] : route_wirings_) route->connect(wiring);
  for (Route* route : message_routes_) route->connect_messages();
  for (const auto& router : gateway_.setup_.routers) router->connect();
  for (const auto& [port, wiring] : port_wirings_) port->update_input_wanted();
  start_new_parts();
  if (gateway_.awake_.empty()) gateway_.flush_timer_.cancel();
}

// Ports stop before routes: a stopping port reads what is left in its socket, and the old routes must still forward
// those frames.
void Changeover::stop_old_parts() {
  gateway_.recorders_.clear();
  for (const auto& port : gateway_.setup_.ports) old_guards_.push_back(port->release_suspects());
  for (PortState* port : ports_.removed) port->stop();
  for (Route* route : routes_.removed) route->stop();
  for (IsoTpRouter* router : routers_.removed) router->stop();
  for (const auto& [port, predecessor] : ports_.replacements) port->inherit(*predecessor);
  for (const auto& [route, predecessor] : routes_.replacements) route->inherit(*predecessor);
  for (IsoTpRouter* router : routers_.added) {
    // A reload can move an entry to another router.
    for (const auto& predecessor : gateway_.setup_.routers) router->inherit(*predecessor);
  }
}

// Tells each port which signals to listen for. A signal that the old setup also listened for keeps its last reading.
void Changeover::connect_signals() {
  std::map<std::string, Reading> heard;
  for (const auto& port : setup_.ports) {
    for (const auto& latest : port->latest_signals()) {
      if (latest->reading) heard.emplace(latest->source.identity(), *latest->reading);
    }
  }
  for (auto& [port, wiring] : port_wirings_) {
    port->listen_for(std::move(wiring.signals));
    for (const auto& latest : port->latest_signals()) {
      const auto found = latest->reading || heard.empty() ? heard.end() : heard.find(latest->source.identity());
      if (found != heard.end()) latest->reading = found->second;
    }
  }
}

void Changeover::start_new_parts() {
  // Discard earlier bus-off events, so that they do not trigger a newly added recorder.
  for (const auto& [port, wiring] : port_wirings_) port->take_bus_off();
  for (PortState* port : ports_.added) {
    port->start();
    gateway_.wake(*port);
  }
  const auto tell_port_states = [this](auto& part) {
    for (const auto& port : gateway_.setup_.ports) part.port_changed(*port);
  };
  for (Route* route : routes_.added) {
    route->start();
    if (std::ranges::count(gateway_.scripted_routes_, route) > 0) tell_port_states(*route);
  }
  for (IsoTpRouter* router : routers_.added) {
    router->start();
    tell_port_states(*router);
  }
}

}  // namespace canroute
