#include "gateway/offload/offloader.h"

#include <fmt/core.h>

#include <thread>

namespace canroute {
namespace {

using Forwarder = Leg::Forwarder;

// Short enough to notice quickly that another program has deleted our jobs, and to read the jobs' 32-bit counters
// before they can wrap twice.
constexpr Duration kJobCheckPeriod = 1s;
constexpr int kMillisecondsForDirectFrames = 200;

template <typename Part>
bool has(const std::vector<std::shared_ptr<Part>>& parts, const Part* part) {
  return std::ranges::any_of(parts, [part](const auto& one) { return one.get() == part; });
}

// Extends `keys`, the range from the lowest to the highest arbitration key, to include `ids`.
void widen(decltype(KernelBusRole::offloaded_keys)& keys, const IdSet& ids) {
  for (const IdPattern& pattern : ids.patterns()) {
    Frame first;
    Frame last{.remote = true};
    first.set_tagged_id(pattern.value);
    last.set_tagged_id(pattern.last());
    const auto [lowest, highest] = keys.value_or(std::pair(UINT32_MAX, 0U));
    keys = {std::min(lowest, arbitration_key(first)), std::max(highest, arbitration_key(last))};
  }
}

}  // namespace

Offloader::Offloader(ControlLoop& control, EventLoop& forwarding, Journal& journal)
    : forwarding_(forwarding), journal_(journal), timer_(control, [this] { refresh(); }) {}

void Offloader::prepare_for(const Setup& next) {
  const auto is_kernel_bus = [](const auto& port) { return port->plan().traits().is_kernel_bus; };
  if (!kernel_ && std::ranges::any_of(next.ports, is_kernel_bus)) {
    kernel_ = open_kernel_gateway();
    kernel_->remove_leftovers(journal_);
  }
  if (ports_.empty()) return;
  const LegTest goes = [&](const WantedLeg& leg) {
    return !has(next.routes, leg.route.get()) || !has(next.ports, leg.from) || !has(next.ports, leg.to) ||
           (next.detours.contains(leg.from->plan().name) && ports_.at(leg.from).detour == 0);
  };
  count_frames();
  withdraw(goes);
  legs_.remove_if(goes);
  for (auto use = ports_.begin(); use != ports_.end();) {
    if (has(next.ports, use->first)) {
      ++use;
      continue;
    }
    remove_detour(use->second);
    use = ports_.erase(use);
  }
  publish();
}

void Offloader::follow(const Setup& setup) {
  std::map<std::string, OffloadReport> reports;
  for (const auto& route : setup.routes) {
    if (!route->plan().offload) continue;
    reports[route->name()] = reports_[route->name()];
    add_legs(route, setup);
  }
  reports_ = std::move(reports);
  std::erase_if(states_, [this](const auto& entry) { return !reports_.contains(entry.first); });
  for (auto& [port, use] : ports_) {
    use.needs_detour = setup.detours.contains(port->plan().name);
    if (!use.needs_detour) remove_detour(use);
  }
  for (WantedLeg& leg : legs_) leg.failure.clear();
  refresh();
}

void Offloader::add_legs(const std::shared_ptr<Route>& route, const Setup& setup) {
  const RoutePlan& plan = route->plan();
  const auto use_port = [&](const std::string& name) {
    const auto& port = *std::ranges::find_if(setup.ports, [&](const auto& one) { return one->plan().name == name; });
    return ports_.try_emplace(port.get(), PortUse{port}).first->second.port.get();
  };
  for (std::size_t source = 0; source < plan.from.size(); ++source) {
    for (std::size_t destination = 0; destination < plan.to.size(); ++destination) {
      WantedLeg leg{route, static_cast<std::uint16_t>(source), destination, use_port(plan.from[source]),
                    use_port(plan.to[destination])};
      const auto is_same = [&](const WantedLeg& other) {
        return other.route == route && other.source == source && other.destination == destination;
      };
      if ((leg.from != leg.to || plan.returns_to(leg.to->plan())) && std::ranges::none_of(legs_, is_same))
        legs_.push_back(std::move(leg));
    }
  }
}

void Offloader::refresh() {
  if (legs_.empty()) return timer_.cancel();
  timer_.after(kJobCheckPeriod);
  follow_interfaces();
  hand_over();
  log_states();
}

// Reads the jobs' counters. If a job has disappeared, its leg is marked, so that all its jobs are recreated.
void Offloader::count_frames() {
  const auto listed = kernel_->list();
  for (WantedLeg& leg : legs_) {
    auto& frames = reports_[leg.route->name()].frames;
    for (auto& [number, before] : leg.jobs) {
      const auto found = listed.find(number);
      if (found == listed.end()) leg.has_lost_a_job = true;
      for (std::size_t i = 0; found != listed.end() && i < frames.size(); ++i)
        frames[i] += found->second[i] - std::exchange(before[i], found->second[i]);
    }
  }
}

// Removes the jobs of legs that are switched off or whose interfaces have changed. The interface indexes come from the
// ports, because a job must not start before its source port has a socket that sees the same frames.
void Offloader::follow_interfaces() {
  std::map<const PortState*, int> indexes;
  for (const auto& [port, use] : ports_) indexes[port] = 0;
  forwarding_.run_and_wait([&] {
    for (auto& [port, index] : indexes) index = port->kernel_bus()->interface_index();
    for (WantedLeg& leg : legs_) leg.is_on = leg.route->is_on();
  });
  count_frames();
  const auto has_lost_detour = [&](const PortUse& use) {
    return use.detour != 0 && (use.index != indexes[use.port.get()] || !kernel_->is_whole(use.detour));
  };
  withdraw([&](const WantedLeg& leg) {
    return !leg.is_on || leg.has_lost_a_job || leg.state.from_index != indexes[leg.from] ||
           leg.state.to_index != indexes[leg.to] || has_lost_detour(ports_.at(leg.from));
  });
  for (auto& [port, use] : ports_) {
    if (has_lost_detour(use)) remove_detour(use);
    if (std::exchange(use.index, indexes[port]) == indexes[port]) continue;
    for (WantedLeg& leg : legs_) leg.failure.clear();
  }
}

void Offloader::withdraw(const LegTest& goes) {
  std::vector<WantedLeg*> going;
  for (WantedLeg& leg : legs_) {
    if (leg.state.forwarder == Forwarder::kKernel && goes(leg)) going.push_back(&leg);
  }
  if (going.empty()) return;
  for (WantedLeg* leg : going) leg->state.forwarder = Forwarder::kUncertain;
  publish();
  for (WantedLeg* leg : going) remove_jobs(*leg);
  publish();
}

void Offloader::remove_jobs(WantedLeg& leg) {
  for (const auto& [number, counters] : std::exchange(leg.jobs, {})) kernel_->remove(number);
  leg.state = {};
  leg.has_lost_a_job = false;
}

void Offloader::remove_detour(PortUse& use) {
  const int detour = std::exchange(use.detour, 0);
  if (detour == 0) return;
  publish();
  kernel_->remove_detour(detour);
}

// New jobs would forward a frame that we wrote before the detour existed, so this waits for such frames to be sent.
void Offloader::add_detours(const std::vector<WantedLeg*>& legs) {
  std::vector<const KernelBus*> buses;
  for (WantedLeg* leg : legs) {
    PortUse& use = ports_.at(leg->from);
    if (!use.needs_detour || use.detour != 0) continue;
    try {
      use.detour = kernel_->add_detour(use.index);
      buses.push_back(leg->from->kernel_bus());
    } catch (const std::runtime_error& error) {
      leg->failure = error.what();
    }
  }
  if (!buses.empty()) publish();
  for (int waited = 0; !buses.empty() && waited < kMillisecondsForDirectFrames; ++waited) {
    if (waited > 0) std::this_thread::sleep_for(1ms);
    forwarding_.run_and_wait(
        [&] { std::erase_if(buses, [](const KernelBus* bus) { return !bus->has_direct_frames(); }); });
  }
}

void Offloader::hand_over() {
  std::vector<WantedLeg*> coming;
  for (WantedLeg& leg : legs_) {
    if (leg.is_on && leg.state.forwarder == Forwarder::kGateway && leg.failure.empty() &&
        ports_.at(leg.from).index != 0 && ports_.at(leg.to).index != 0)
      coming.push_back(&leg);
  }
  if (coming.empty() || !(obstacle_ = kernel_->obstacle()).empty()) return;
  kernel_->remove_leftovers(journal_);
  add_detours(coming);
  std::erase_if(coming, [](const WantedLeg* leg) { return !leg->failure.empty(); });
  for (WantedLeg* leg : coming)
    leg->state = {Forwarder::kUncertain, ports_.at(leg->from).index, ports_.at(leg->to).index};
  publish();
  for (WantedLeg* leg : coming) {
    try {
      for (const KernelJob& job : leg->route->plan().offloaded[leg->source].jobs)
        leg->jobs[kernel_->add(job, leg->state.from_index, leg->state.to_index)] = {};
      leg->state.forwarder = Forwarder::kKernel;
    } catch (const std::runtime_error& error) {
      remove_jobs(*leg);
      leg->failure = error.what();
    }
  }
  publish();
}

// Passes the state of every leg to the forwarding thread. The ports first drain their sockets, so that each frame is
// handled under the state that applied when it arrived.
void Offloader::publish() {
  std::map<const PortState*, std::pair<KernelBusRole, std::vector<KernelFrames::Source>>> roles;
  for (const auto& [port, use] : ports_) roles[port].first = {.may_read_late = true, .detour = use.detour};
  for (const WantedLeg& leg : legs_) {
    if (leg.state.forwarder != Forwarder::kKernel) roles[leg.from].first.may_read_late = false;
    if (leg.state.forwarder == Forwarder::kGateway) continue;
    const IdSet& ids = leg.route->plan().offloaded[leg.source].outgoing;
    widen(roles[leg.to].first.offloaded_keys, ids);
    roles[leg.to].second.push_back({leg.from->kernel_bus(), ids});
  }
  forwarding_.run_and_wait([&] {
    for (const auto& [port, use] : ports_) port->kernel_bus()->catch_up({});
    for (const WantedLeg& leg : legs_) leg.route->set_leg(leg.source, leg.destination, leg.state);
    for (auto& [port, use] : ports_) use.port->set_kernel_role(roles[port].first, std::move(roles[port].second));
  });
}

std::string Offloader::obstacle_of(const WantedLeg& leg) const {
  if (leg.state.forwarder == Forwarder::kKernel) return "";
  if (!leg.is_on) return "the route is switched off";
  for (const PortState* port : {leg.from, leg.to}) {
    if (ports_.at(port).index == 0) return fmt::format("port {} has no interface at the moment", port->plan().name);
  }
  return leg.failure.empty() ? obstacle_ : leg.failure;
}

void Offloader::log_states() {
  for (auto& [name, report] : reports_) report = {.frames = report.frames};
  for (const WantedLeg& leg : legs_) {
    OffloadReport& report = reports_[leg.route->name()];
    report.is_wanted = leg.is_on;
    report.jobs += leg.jobs.size();
    if (report.obstacle.empty()) report.obstacle = obstacle_of(leg);
  }
  for (auto& [name, report] : reports_) {
    report.is_active = report.obstacle.empty();
    if (!report.is_wanted) continue;
    states_[name].report(
        journal_, report.is_active ? Severity::kInfo : Severity::kWarning,
        report.is_active
            ? fmt::format("route {}: offloaded to the kernel as {}", name, counted(report.jobs, "can-gw job"))
            : fmt::format("route {}: cannot offload, so the gateway forwards its frames itself: {}", name,
                          report.obstacle));
  }
}

void Offloader::prepare_to_send(const PortState& port, TaggedId id) {
  const auto takes_it = [&](const WantedLeg& leg) {
    return leg.from == &port && leg.state.forwarder == Forwarder::kKernel &&
           leg.route->plan().offloaded[leg.source].incoming.contains(id);
  };
  if (std::ranges::none_of(legs_, takes_it) || ports_.at(&port).detour != 0) return;
  PortUse& use = ports_.at(&port);
  use.detour = kernel_->add_detour(use.index);
  publish();
}

std::map<std::string, OffloadReport> Offloader::report() {
  if (!legs_.empty()) count_frames();
  return reports_;
}

}  // namespace canroute
