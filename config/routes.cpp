#include "config/routes.h"

#include <fmt/core.h>

#include <set>

#include "config/lint.h"
#include "config/multi_frame.h"
#include "config/offload.h"

namespace canroute {
namespace {

using namespace shapes;

constexpr std::size_t kMaxRoutes = 4096;
constexpr std::size_t kMaxLatencyClasses = 16;

const Shape& rule_shape() {
  static const Shape shape =
      extend(map({
                 {"name", named("text"), "The `rule` label of its metrics. Default: its number, from 1."},
                 {"match", named("match"), "All of these conditions must hold. Default: every frame."},
                 {"do", one_or_list(named("action")), "What to do, in order. Default: forward."},
                 {"keep_order", named("flag"), "This rule's frames never overtake each other."},
                 {"latest", named("flag"),
                  "A new frame replaces a frame with the same id that is still waiting in the transmit queue."},
             }),
             handling_keys());
  return shape;
}

bool looks_at_service(const Match& match) {
  return match.fd != false && match.lengths[kMaxFdLength] &&
         std::ranges::any_of(match.data, [](const DataPattern& pattern) {
           return pattern.value.size() >= 2 && pattern.value[0] == 0 && pattern.mask[0] != 0xFF && pattern.mask[1] != 0;
         });
}

std::vector<std::string> read_port_names(const Value& names, const RouteContext& context, bool may_be_empty) {
  std::vector<std::string> result;
  for (const Value& name : may_be_empty ? names.each() : names.some()) {
    name.attempt([&] {
      if (std::ranges::count(result, name.text()) > 0) name.fail("this port is listed twice");
      result.push_back(context.port_name(name));
    });
  }
  return result;
}

}  // namespace

Key enabled_key() {
  return {"enabled", named("flag"),
          "`false` means switched off at the start, until `canroute route NAME on` or a script switches it on."};
}

std::vector<Key> handling_keys() {
  return {{"deadline", named("time"),
           "The longest time that a frame should spend in the gateway. A frame that is sent later, or never, is "
           "counted as a missed deadline. `analyze` checks the deadline in advance."},
          {"class", named("name"), "Measure these frames' latency under this `class` label, such as `urgent`."}};
}

std::vector<std::string> read_destinations(const Value& names, const RouteContext& context, bool may_be_empty) {
  std::vector<std::string> result = read_port_names(names, context, may_be_empty);
  for (const Value& name : names.each()) {
    name.attempt([&] {
      const PortPlan* port = context.plan.find_port(name.text());
      if (port != nullptr && port->read_only)
        name.warn(fmt::format("port {} only listens, so it drops every frame that is sent to it", port->name));
    });
  }
  return result;
}

void read_handling(const Fields& fields, RulePlan& rule) {
  rule.place = fields.value().place();
  fields.read_time("deadline", rule.deadline, 1us);
  fields.read("class", [&](const Value& name) { rule.latency_class = name.name(); });
}

namespace {

// The default lap time is below a cycle time of 10 ms, so that ordinary cyclic frames with an unchanging payload are
// not mistaken for a loop.
void read_loop_keys(const Fields& fields, RoutePlan& route) {
  constexpr Duration kDefaultLap = 8ms;
  fields.read_flag("detect_loops", route.detect_loops);
  fields.read("break_loops", [&](const Value& value) {
    route.break_loops = value.time_or_flag(kDefaultLap, 100us);
    if (route.break_loops > 1s) value.fail("the time for one trip around a loop can be at most 1s");
    if (route.break_loops && !route.detect_loops)
      value.fail("'break_loops' needs loop detection; remove 'detect_loops'");
  });
}

void read_ends(const Fields& fields, const RouteContext& context, RoutePlan& route) {
  route.between = fields.has("between");
  if (route.between ? fields.has("from") || fields.has("to") : !fields.has("from") || !fields.has("to")) {
    fields.stop_if_errors();
    fields.value().fail("a route needs either 'from' and 'to', or 'between: [a, b]'");
  }
  route.from = read_port_names(fields[route.between ? "between" : "from"], context, false);
  route.to = route.between ? route.from : read_destinations(fields["to"], context, true);
  if (route.between && fields["between"].each().size() < 2)
    fields["between"].fail("'between' needs two ports or more, like [a, b]");
}

}  // namespace

std::string read_label(const Value& value) {
  if (value.text().empty() || value.text().size() > 128 || printable(value.text()) != value.text()) {
    value.fail("a name must be 1 to 128 characters on one line");
  }
  return value.text();
}

void read_rule_actions(const Fields& fields, RuleContext& context, RulePlan& rule) {
  const RouteContext& route = context.route;
  const std::size_t script_uses = route.script_uses;
  const std::size_t payload_uses = route.payload_uses;
  fields.read("do", [&](const Value& actions) { rule.actions = read_actions(actions, context); });
  rule.scripted = route.script_uses != script_uses;
  rule.needs_payload = route.payload_uses != payload_uses;
}

const Shape& route_shape() {
  static const Shape shape = extend(
      map({
          {"name", named("text"), "The `route` label of its metrics. Default: made from its ports' names."},
          {"from", one_or_list(named("name")), "The ports that the route takes frames from."},
          {"to", one_or_list(named("name")),
           "The ports that the route sends to. Use `[]` for a route that only replies or counts."},
          {"between", list(named("name")), "In place of `from` and `to`: from each of these ports to all the others."},
          {"rules", list(rule_shape()),
           "The first rule that matches a frame decides. A frame that matches no rule is dropped. Default: forward "
           "everything."},
          {"keep_order", named("flag"), "This route's frames never overtake each other."},
          enabled_key(),
          {"offload", named("flag"),
           "Let the kernel's can-gw forward the frames, which is faster on an idle bus. The frames then bypass the "
           "transmit queue and its `max_age`."},
          {"break_loops", either(named("flag"), named("time")),
           "Drop frames that are found to circle in a loop. A time says how long one trip around the loop may take. "
           "`true` means 8ms, plus the round trip of the route's tunnels."},
          {"detect_loops", named("flag"),
           "To confirm a suspected loop, the gateway briefly holds a frame back. `false` turns that off for this "
           "route. Default `true`."},
      }),
      multi_frame_keys());
  return shape;
}

void RouteReader::name_route(const Fields& fields, RoutePlan& route, const std::string& default_name) {
  fields.read_flag("enabled", route.starts_on);
  fields.read("name", [&](const Value& name) {
    route.name = read_label(name);
    if (names_[route.name]++ > 0) name.fail("another route has this name; give each its own");
  });
  if (fields.has("name")) return;
  route.name = default_name;
  while (names_[route.name]++ > 0) route.name = fmt::format("{}-{}", default_name, names_[default_name]++);
}

RulePlan RouteReader::read_rule(const Value& value, RouteContext& route) {
  const Fields fields(value, rule_shape(), "a rule");
  RulePlan rule{.name = std::to_string(route.route.rules.size() + 1)};
  RuleContext context(route);
  fields.read("name", [&](const Value& name) { rule.name = read_label(name); });
  fields.read_flag("keep_order", rule.keep_order);
  fields.read_flag("latest", rule.latest);
  read_handling(fields, rule);
  bool matched = true;
  if (const auto match = fields.find("match"))
    matched = match->attempt([&] { rule.match = read_match(*match, context); });
  FrameOutline outline = matched ? FrameOutline::of(rule.match, context.message_room())
                                 : FrameOutline{.most_length = context.longest_payload()};
  outline.message = context.incoming.message;
  context.begin(outline);
  context.skips_or_repeats = rule.latest;
  read_rule_actions(fields, context, rule);
  rule.actions.prepend(context.checks);
  route.can_send = route.can_send || context.forwards || rule.scripted;
  context.finish();
  rule.only_drops = route.exits.empty() && !rule.scripted;
  Match from_any_source = rule.match;
  from_any_source.sources.clear();
  reaches_.push_back({value.node().mark, plan_.routes.size(), context.sources, outline.ids,
                      from_any_source.tests_only_id(), looks_at_service(rule.match), std::exchange(route.exits, {})});

  if (context.forwards && context.ids_known && context.frame.ids_named && route.route.j1939_addresses.empty()) {
    std::vector<std::string> from = context.sources.empty() ? route.route.from : std::vector<std::string>();
    for (const std::uint16_t source : context.sources) from.push_back(route.route.from[source]);
    outputs_.push_back({value.node().mark, from, route.route.to, context.incoming.ids, context.frame.ids,
                        !route.route.between && route.route.from.size() == 1});
  }
  return rule;
}

void RouteReader::read_route(const Value& value) {
  const Fields fields(value, route_shape(), "a route");
  value.source().files_read.clear();
  RoutePlan route;
  RouteContext context = context_for(route);
  value.attempt([&] { read_ends(fields, context, route); });
  name_route(fields, route,
             route.between ? join(route.from, "-")
                           : join(route.from, "+") + "-to-" + (route.to.empty() ? "none" : join(route.to, "+")));
  fields.read_flag("keep_order", route.keep_order);
  fields.read_flag("offload", route.offload);
  read_loop_keys(fields, route);
  read_multi_frame_keys(fields, route);
  if (!fields.has("rules")) {
    route.rules.push_back({.name = "1", .place = value.place()});
    reaches_.push_back({value.node().mark, plan_.routes.size(), {}, IdSet::all(), true, false, {{route.to}}});
    warn_of_duplicate_route(value, route);
  }
  std::vector<Mark> marks;
  fields.read("rules", [&](const Value& rules) {
    if (!rules.is_list())
      rules.fail("'rules' is a list: put a dash in front of each rule, or remove the key to forward everything");
    std::set<std::string> names;
    std::set<std::string> classes;
    for (const Value& item : rules.some()) {
      item.attempt([&] {
        const RulePlan& rule = route.rules.emplace_back(read_rule(item, context));
        marks.push_back(item.node().mark);
        if (!names.insert(rule.name).second)
          item.fail("another rule of this route has the name " + in_quotes(rule.name));
        if (classes.insert(rule.latency_class); classes.size() > kMaxLatencyClasses)
          item.fail("a route can have at most 16 classes, including the default; use fewer values of 'class'");
      });
    }
    fields.stop_if_errors();
    if (!context.can_send && !route.to.empty())
      rules.warn(
          "every rule drops, and a frame that matches none is dropped too; end with '- do: forward' to pass the rest");
    warn_of_dead_rules(route, marks, value.source().diagnostics);
  });
  if (route.offload && value.source().diagnostics.errors() == 0)
    fields.read("offload", [&](const Value& key) { compile_offloaded_route(key, marks, plan_, route); });
  route.latest = std::move(context.latest);
  add(value, std::move(route));
}

void RouteReader::warn_of_duplicate_route(const Value& value, const RoutePlan& route) {
  if (route.from.size() * route.to.size() > 1024) return;
  for (const std::string& from : route.from) {
    for (const std::string& to : route.to) {
      const auto [first, is_new] = unfiltered_.emplace(std::pair(from, to), value.node().mark);
      if (from != to && !is_new)
        return value.warn(
            fmt::format("the route on {} also sends everything from {} to {}, so each frame is sent twice; remove one "
                        "of the routes",
                        value.source().diagnostics.line_of(first->second, value.node().mark), from, to));
    }
  }
}

std::string RouteReader::fingerprint_of(const Value& value) const {
  return value.node().canonical() + value.source().files_read + shared_fingerprint_;
}

void RouteReader::add(const Value& value, RoutePlan route) {
  if (plan_.routes.size() == kMaxRoutes) value.fail(fmt::format("a configuration has at most {} routes", kMaxRoutes));
  route.fingerprint = fingerprint_of(value);
  plan_.routes.push_back(std::move(route));
}

}  // namespace canroute
