#include "config/offload.h"

#include <fmt/core.h>

#include "gateway/offload/compile.h"

namespace canroute {
namespace {

constexpr std::size_t kMaxJobs = 8192;

// Returns why the route cannot be offloaded, or an empty string. The rules are checked separately.
std::string obstacle_to_offload(const Plan& plan, const RoutePlan& route) {
  if (route.multi_frame) return "can-gw forwards single frames, and the route has 'multi_frame'";
  if (!route.j1939_addresses.empty()) return "can-gw cannot translate J1939 addresses";
  if (route.break_loops) return "can-gw does not support 'break_loops'";
  if (route.to.empty()) return "it sends to no port";
  for (const auto* names : {&route.from, &route.to}) {
    for (const std::string& name : *names) {
      const PortPlan& port = *plan.find_port(name);
      if (!port.traits().is_kernel_bus)
        return fmt::format("can-gw joins only SocketCAN interfaces, and port {} is of type {}", name, port.type);
      if (port.traits().accept)
        return fmt::format("the 'accept' of port {} would hide the kernel's frames from the gateway", name);
      if (names == &route.from && port.ingress_limit)
        return fmt::format("can-gw cannot apply the rate limit of port {}", name);
      if (names == &route.to && port.read_only) return fmt::format("port {} only listens", name);
    }
  }
  return "";
}

std::size_t jobs_of(const RoutePlan& route) {
  std::size_t jobs = 0;
  for (const OffloadedSource& source : route.offloaded) jobs += source.jobs.size();
  return jobs * (route.to.size() - (route.between ? 1 : 0));
}

// Whether the rule can make the gateway write any of these ids to the port.
bool can_write(const RuleReach& rule, const RoutePlan& route, const PortPlan& port, const IdSet& ids) {
  const auto is_elsewhere = [&](std::uint16_t source) { return route.from[source] != port.name; };
  const bool only_from_there = !rule.sources.empty() && std::ranges::none_of(rule.sources, is_elsewhere);
  if (route.offload && only_from_there && !route.returns_to(port)) return false;
  const bool changes_ids_later = route.multi_frame || !route.j1939_addresses.empty();
  return std::ranges::any_of(rule.exits, [&](const RuleReach::Exit& exit) {
    return std::ranges::count(exit.ports, port.name) > 0 &&
           (changes_ids_later || (exit.ids ? *exit.ids : rule.incoming).overlaps(ids));
  });
}

// Whether something can write to the port with ids that are not known at load: a script, a periodic frame, a
// `multi_frame` route or an "isotp" entry.
bool may_write_anything(const Plan& plan, const std::string& port) {
  const auto is_scripted = [](const RoutePlan& route) { return std::ranges::any_of(route.rules, &RulePlan::scripted); };
  const auto touches_port = [&](const RoutePlan& route) {
    return std::ranges::count(route.to, port) + std::ranges::count(route.from, port) > 0;
  };
  const auto by_route = [&](const RoutePlan& route) {
    return is_scripted(route) || ((route.from.empty() || route.multi_frame) && touches_port(route));
  };
  const auto by_entry = [&](const IsoTpPlan& entry) {
    return is_scripted(entry.route) || entry.client.port == port || entry.server.port == port;
  };
  return std::ranges::any_of(plan.routes, by_route) || std::ranges::any_of(plan.isotp, by_entry);
}

}  // namespace

void compile_offloaded_route(const Value& key, const std::vector<Mark>& marks, const Plan& plan, RoutePlan& route) {
  if (const std::string obstacle = obstacle_to_offload(plan, route); !obstacle.empty())
    key.fail(fmt::format("this route cannot be offloaded: {}; remove 'offload'", obstacle));
  try {
    for (std::size_t source = 0; source < route.from.size(); ++source)
      route.offloaded.push_back(compile_for_kernel(route, static_cast<std::uint16_t>(source)));
  } catch (const NotOffloadable& refusal) {
    throw ConfigError(marks.at(refusal.rule),
                      fmt::format("rule {} cannot be offloaded: {}", route.rules[refusal.rule].name, refusal.what()));
  }
  std::size_t jobs = jobs_of(route);
  for (const RoutePlan& other : plan.routes) jobs += jobs_of(other);
  if (jobs > kMaxJobs) key.fail(fmt::format("the offloaded routes need more than {} can-gw jobs together", kMaxJobs));
}

// An offloaded route counts as writing to a port too, because the gateway forwards its frames whenever the kernel does
// not.
void find_detours(Plan& plan, const std::vector<RuleReach>& reaches) {
  for (const RoutePlan& route : plan.routes) {
    for (std::size_t source = 0; source < route.offloaded.size(); ++source) {
      const PortPlan& port = *plan.find_port(route.from[source]);
      const auto writes_there = [&](const RuleReach& rule) {
        return can_write(rule, plan.routes[rule.route], port, route.offloaded[source].incoming);
      };
      if (!port.read_only && (may_write_anything(plan, port.name) || std::ranges::any_of(reaches, writes_there)))
        plan.detours.insert(port.name);
    }
  }
}

}  // namespace canroute
