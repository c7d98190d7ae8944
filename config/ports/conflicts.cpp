#include "config/ports/conflicts.h"

#include <fmt/core.h>

#include <set>

namespace canroute {
namespace {

bool overlap(const Endpoint& a, const Endpoint& b) {
  if (a.port != b.port) return false;
  const auto first = Address::without_look_up(a);
  const auto second = Address::without_look_up(b);
  return a == b || (first && second && first->overlaps(*second));
}

void check_claims(const PortPlan& a, const PortPlan& b, const Value& b_value) {
  for (const Claim& claim : a.traits().claims) {
    const auto is_same = [&](const Claim& other) {
      return other.kind == claim.kind && other.name == claim.name &&
             (claim.shared_by.empty() || other.shared_by != claim.shared_by);
    };
    if (std::ranges::none_of(b.traits().claims, is_same)) continue;
    if (claim.is_exclusive) b_value.fail(fmt::format("port {} {}", a.name, claim.conflict));
    b_value.warn(fmt::format("ports {} and {} are both on the {} {}: {}", a.name, b.name, claim.kind, claim.name,
                             claim.conflict));
  }
}

void check_listeners(const PortPlan& a, const Listening& first, const PortPlan& b, const Listening& second,
                     const Value& b_value) {
  if (first.socket_type != second.socket_type || !overlap(first.address, second.address)) return;
  const bool could_share =
      first.address == second.address && a.traits().protocol == b.traits().protocol && !first.channel.empty();
  if (could_share && first.guard != second.guard) {
    b_value.fail(fmt::format("this port shares its listener with port {}, so {} must be the same in both", a.name,
                             first.guard_keys));
  }
  if (!could_share || first.channel == second.channel)
    b_value.fail(
        fmt::format("port {} listens on {} already; choose another address or port", a.name, first.address.text()));
}

void check_pair(const PortPlan& a, const PortPlan& b, const Value& b_value) {
  check_claims(a, b, b_value);
  for (const Listening& first : a.traits().listening) {
    for (const Listening& second : b.traits().listening) check_listeners(a, first, b, second, b_value);
  }
}

}  // namespace

void check_ports_together(const Plan& plan, const std::vector<Value>& values,
                          const std::optional<MonitorSettings>& monitor) {
  std::set<std::string_view> sources;
  for (const RoutePlan& route : plan.routes) {
    sources.insert(route.from.begin(), route.from.end());
    for (const auto& latest : route.latest) sources.insert(latest->source.port);
  }
  for (const IsoTpPlan& entry : plan.isotp) sources.insert({entry.client.port, entry.server.port});
  for (std::size_t i = 0; i < plan.ports.size(); ++i) {
    const PortPlan& port = plan.ports[i];
    const Value& value = values[i];
    for (const PortPlan& earlier : std::span(plan.ports).first(i))
      value.attempt([&] { check_pair(earlier, port, value); });
    if (sources.contains(port.name) && !port.traits().open_input.empty()) value.warn(port.traits().open_input);
    for (const Listening& listening : port.traits().listening) {
      if (monitor && listening.socket_type == SOCK_STREAM && overlap(listening.address, monitor->listen)) {
        value.attempt([&] {
          value.fail(fmt::format("the monitor listens on {} already; choose another address or port for one of them",
                                 monitor->listen.text()));
        });
      }
      if (sources.contains(port.name) && !listening.access_advice.empty() && !listening.address.is_loopback()) {
        value.warn(fmt::format("anyone who can reach {} can send {} through port {}; {}, or listen on 127.0.0.1",
                               listening.address.text(), port.traits().largest_message ? "requests" : "frames",
                               port.name, listening.access_advice));
      }
    }
  }
}

}  // namespace canroute
