// Reads an entry of "periodic". It becomes a route without sources, whose one rule makes the frames.
#include "rules/actions/periodic.h"

#include <fmt/core.h>

#include "config/actions/table.h"
#include "config/multi_frame.h"
#include "config/routes.h"
#include "config/signals/composition.h"

namespace canroute {

const Shape& periodic_shape() {
  using namespace shapes;
  static const Shape shape = [] {
    Shape keys = map({
        {"name", named("text"), "The `route` label of its metrics."},
        enabled_key(),
        {"to", one_or_list(named("name")), "The ports to send on.", kRequired},
        {"every", named("time"), "The period. Required unless there is `on_change`."},
        {"delay", named("time"), "The time from the start to the first frame. Default 0."},
        {"frame", named("frame"), "The frame to send."},
        {"message", named("text"), "In place of `frame`: a DBC message."},
        fill_key(),
    });
    keys = extend(std::move(keys), composition_keys());
    keys =
        extend(std::move(keys),
               {{"multi_frame", words({"j1939", "nmea2000"}), "Send a message of more than 8 bytes in classic frames."},
                {"do", one_or_list(named("action")), "Actions on each frame before it is sent."}});
    return extend(std::move(keys), handling_keys());
  }();
  return shape;
}

void RouteReader::read_periodic(const Value& value) {
  const Fields fields(value, periodic_shape(), "a periodic frame");
  value.source().files_read.clear();
  RoutePlan route;
  RouteContext route_context = context_for(route);
  route.to = read_destinations(fields["to"], route_context, false);
  fields.read("multi_frame", [&](const Value& kind) { route.multi_frame = read_multi_frame_for_sending(kind); });
  RuleContext context(route_context);
  auto blank = read_new_frame(fields, context);
  if (!blank) value.fail("a periodic frame needs 'frame' or 'message'");
  context.begin(context.frame);
  context.is_generated = true;
  name_route(fields, route, fmt::format("periodic-{:X}", blank->frame.id));
  if (const Message* message = context.frame.message) {
    warn_if_sent_as_fd(fields["message"], *message, route);
    if (route.multi_frame && is_fast_packet(*message)) route.multi_frame->fast_packet_pgns = {j1939::pgn(message->id)};
  }

  actions::Periodic periodic{std::move(*blank), route.message_room()};
  fields.read_time("delay", periodic.delay);
  if (fields.has("every") || !fields.has("on_change")) periodic.period = fields["every"].time(100us);
  fields.read("on_change", [&](const Value& gap) {
    periodic.least_gap = gap.time(100us);
    if (periodic.least_gap > periodic.period.value_or(Duration::max()))
      gap.fail("'on_change' is the shortest gap between frames, so it cannot be longer than 'every'");
  });
  periodic.composition = read_composition(fields, context, periodic.period);
  if (periodic.composition && !periodic.composition->sources().empty()) {
    route.composition = periodic.composition;
    route_context.latest = periodic.composition->sources();
  }

  RulePlan& rule = route.rules.emplace_back(RulePlan{.name = "1"});
  read_handling(fields, rule);
  read_rule_actions(fields, context, rule);
  context.finish();
  rule.actions = Pipeline({{"periodic", actions::periodic(std::move(periodic), std::move(rule.actions))}});
  route.latest = std::move(route_context.latest);
  add(value, std::move(route));
}

}  // namespace canroute
