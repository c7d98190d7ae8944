#include "config/lint.h"

#include <fmt/core.h>

#include <set>
#include <unordered_map>

#include "can/frame_text.h"
#include "transports/io/tls.h"
#include "transports/protocols/protocol.h"

namespace canroute {
namespace {

// Lint is advice, so on a huge configuration it stops early rather than take long.
constexpr std::int64_t kLintEffort = 20'000'000;

bool contradicts_itself(const Match& match) {
  const FrameOutline outline = FrameOutline::of(match);
  const bool classic_only = match.fd == false || match.remote == true;
  const std::size_t most = match.remote == true ? 0 : outline.most_length;
  const auto too_long = [most](const DataPattern& pattern) { return pattern.value.size() > most; };
  return outline.ids.empty() || !match.lengths[outline.most_length] ||
         (classic_only && (outline.least_length > kMaxClassicLength || match.fd == true || match.brs == true)) ||
         (!match.data.empty() && std::ranges::all_of(match.data, too_long)) || (most == 0 && !match.signals.empty());
}

struct Emission {
  IdPattern ids;
  const RuleOutput* rule;
  const std::string* source;
  bool renumbered;
};

void warn_of_collisions_on(const std::string& port, std::vector<Emission>& emissions, Diagnostics& diagnostics,
                           std::set<Mark>& warned) {
  std::ranges::sort(emissions, {}, [](const Emission& emission) { return emission.ids.value; });
  std::int64_t effort = kLintEffort;
  for (auto a = emissions.begin(); a != emissions.end(); ++a) {
    for (auto b = a + 1; b != emissions.end() && b->ids.value <= a->ids.last() && --effort > 0; ++b) {
      if (!a->ids.overlaps(b->ids) || !(a->renumbered || b->renumbered)) continue;
      if (*a->source == *b->source && (a->rule == b->rule || a->rule->incoming.overlaps(b->rule->incoming))) continue;
      const auto [first, second] = a->rule->mark < b->rule->mark ? std::pair(a, b) : std::pair(b, a);
      if (!warned.insert(second->rule->mark).second) continue;
      diagnostics.warn(second->rule->mark,
                       fmt::format("two sources send {} on port {}: this rule from {}, and the rule on line {} from {}",
                                   id_text(a->ids.value | b->ids.value), port, *second->source, first->rule->mark.line,
                                   *first->source));
    }
  }
}

bool may_share_listener(const PortPlan& a, const Value& a_value, const PortPlan& b, const Value& b_value) {
  const auto guard = [](const Value& port) {
    std::string text;
    for (const auto& [key, value] : port.entries()) text += key.is_word("tls") ? value.node().canonical() : "";
    return text;
  };
  const TunnelSettings& first = *tunnel_of(a.transport);
  const TunnelSettings& second = *tunnel_of(b.transport);
  if (first.listen != second.listen || first.protocol != &kSocketcand || second.protocol != &kSocketcand) return false;
  if (first.allow != second.allow || guard(a_value) != guard(b_value)) {
    b_value.fail(fmt::format(
        "this port shares its listener with port {}, so 'allow' and 'tls' must be the same in both", a.name));
  }
  return std::get<TcpSettings>(a.transport).session.bus != std::get<TcpSettings>(b.transport).session.bus;
}

bool same_socket(const std::optional<Endpoint>& a, const std::optional<Endpoint>& b) {
  const auto number = [](const Endpoint& one) {
    return Address::from_number(one.host == "localhost" ? "127.0.0.1" : one.host, one.port);
  };
  return a && b && (a == b || (number(*a) && number(*a) == number(*b)));
}

void check_pair(const PortPlan& a, const Value& a_value, const PortPlan& b, const Value& b_value) {
  if (a.transport.index() != b.transport.index()) return;
  if (const auto* can = std::get_if<SocketCanSettings>(&a.transport);
      can != nullptr && can->interface == std::get<SocketCanSettings>(b.transport).interface) {
    b_value.warn(
        fmt::format("ports {} and {} are both on the interface {}: each receives what the other sends, which can loop",
                    a.name, b.name, can->interface));
  }
  if (const auto* serial = std::get_if<SerialSettings>(&a.transport);
      serial != nullptr && serial->device == std::get<SerialSettings>(b.transport).device) {
    b_value.fail(fmt::format("port {} uses this device already", a.name));
  }
  if (const auto* log = std::get_if<LogSettings>(&a.transport);
      log != nullptr && !log->record.empty() && log->record == std::get<LogSettings>(b.transport).record) {
    b_value.fail(fmt::format("port {} records to this file already", a.name));
  }
  const TunnelSettings* tunnel = tunnel_of(a.transport);
  if (tunnel != nullptr && tunnel->listen && same_socket(tunnel->listen, tunnel_of(b.transport)->listen) &&
      !may_share_listener(a, a_value, b, b_value)) {
    b_value.fail(
        fmt::format("port {} listens on {} already; choose another address or port", a.name, tunnel->listen->text()));
  }
}

bool is_open_to_anyone(const PortPlan& port) {
  const TunnelSettings* tunnel = tunnel_of(port.transport);
  if (tunnel == nullptr || !tunnel->listen || tunnel->listen->is_loopback()) return false;
  const auto is_everyone = [](const Network& network) { return network.prefix == (network.base.is_v4() ? 96 : 0); };
  if (!tunnel->allow.empty() && std::ranges::none_of(tunnel->allow, is_everyone)) return false;
  const auto* tcp = std::get_if<TcpSettings>(&port.transport);
  return tcp != nullptr ? !(tcp->tls && tcp->tls->verifies_peer()) : std::get<UdpSettings>(port.transport).learn;
}

}  // namespace

void warn_of_dead_rules(const std::vector<RulePlan>& rules, const std::vector<Mark>& marks, Diagnostics& diagnostics) {
  std::vector<IdSet> ids;
  ids.reserve(rules.size());
  std::unordered_map<TaggedId, std::vector<std::size_t>> by_only_id;
  std::vector<std::size_t> wide;
  std::int64_t effort = kLintEffort;
  for (std::size_t i = 0; i < rules.size() && effort > 0; ++i) {
    const Match& match = rules[i].match;
    IdSet left = ids.emplace_back(match.possible_ids());
    if (contradicts_itself(match)) {
      diagnostics.warn(marks[i], "this rule can never match: its conditions exclude each other");
      continue;
    }
    const auto subtract = [&](std::size_t earlier) {
      effort -= std::ssize(left.patterns()) * std::ssize(ids[earlier].patterns());
      if (left.empty() || effort <= 0 || !left.overlaps(ids[earlier]) || !rules[earlier].match.covers_but_for_id(match))
        return;
      try {
        left = left.without(ids[earlier]);
      } catch (const BadInput&) {
        effort = 0;
      }
      if (!left.empty()) return;
      diagnostics.warn(
          marks[i],
          fmt::format("this rule can never match: the rules up to line {} take all its frames first; move it up",
                      marks[earlier].line));
    };
    std::ranges::for_each(wide, subtract);
    if (const auto only = ids[i].only_id()) {
      std::ranges::for_each(by_only_id[*only], subtract);
      by_only_id[*only].push_back(i);
      continue;
    }
    if (left.size() <= by_only_id.size()) {
      for (const auto& entry : by_only_id) std::ranges::for_each(entry.second, subtract);
    }
    wide.push_back(i);
  }
}

void warn_of_collisions(const Plan& plan, const std::vector<RuleOutput>& outputs, Diagnostics& diagnostics) {
  std::set<Mark> warned;
  for (const PortPlan& port : plan.ports) {
    std::vector<Emission> emissions;
    for (const RuleOutput& rule : outputs) {
      if (port.type() == "log" || std::ranges::count(rule.to, port.name) == 0) continue;
      for (const std::string& source : rule.from) {
        if (source == port.name && !rule.returns) continue;
        for (const IdPattern& ids : rule.outgoing.patterns())
          emissions.push_back({ids, &rule, &source, !rule.incoming.contains(ids.value)});
      }
      if (rule.outgoing.only_id() && rule.incoming.size() > 1 && rule.incoming.size() <= kMaxStandardId &&
          warned.insert(rule.mark).second) {
        diagnostics.warn(rule.mark,
                         fmt::format("this rule sends {} different ids as {} on port {}", rule.incoming.size(),
                                     id_text(rule.outgoing.patterns().front().value), port.name));
      }
    }
    warn_of_collisions_on(port.name, emissions, diagnostics, warned);
  }
}

void check_ports_together(const Plan& plan, const std::vector<Value>& values) {
  std::set<std::string_view> sources;
  for (const RoutePlan& route : plan.routes) sources.insert(route.from.begin(), route.from.end());
  for (std::size_t i = 0; i < plan.ports.size(); ++i) {
    const PortPlan& port = plan.ports[i];
    for (std::size_t earlier = 0; earlier < i; ++earlier) {
      values[i].attempt([&] { check_pair(plan.ports[earlier], values[earlier], port, values[i]); });
    }
    if (sources.contains(port.name) && is_open_to_anyone(port)) {
      values[i].warn(
          fmt::format("anyone who can reach {} can send frames through port {}; add 'allow'{}, or listen on 127.0.0.1",
                      tunnel_of(port.transport)->listen.value_or(Endpoint{}).text(), port.name,
                      port.type() == "tcp" ? " or 'tls'" : ""));
    }
  }
}

}  // namespace canroute
