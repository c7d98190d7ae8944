// Passes each port's own traffic through the rules, to find the streams that the gateway sends.
#include <fmt/core.h>

#include "analysis/message_traffic.h"
#include "analysis/port_traffic.h"
#include "messages/isotp/frames.h"
#include "rules/forecast.h"
#include "rules/idle_host.h"
#include "text/text.h"

namespace canroute {
namespace {

Frame with_addresses_for(const RoutePlan& route, Frame frame, const std::string& from, const std::string& to) {
  const auto& maps = route.j1939_addresses;
  if (const auto map = maps.find(from); map != maps.end()) j1939::AddressTranslator(map->second).translate(frame);
  if (const auto map = maps.find(to); map != maps.end())
    j1939::AddressTranslator(map->second.inverse()).translate(frame);
  return frame;
}

class TrafficFinder {
 public:
  TrafficFinder(Plan& plan, Observations& observations) : plan_(plan), ports_(plan, observations, traffic_) {
    traffic_.fed_by_script.resize(plan.ports.size());
  }

  KnownTraffic find() {
    for (std::size_t port = 0; port < plan_.ports.size(); ++port) ports_.learn_frames(port);
    const std::size_t native_count = traffic_.streams.size();
    for (RoutePlan& route : plan_.routes) {
      if (route.from.empty()) try_rule(route, route.rules.front(), std::nullopt);
      for (std::size_t stream = 0; stream < native_count; ++stream) pass_through(route, stream);
      for (std::size_t source = 0; route.multi_frame && source < route.from.size(); ++source)
        pass_messages_through(route, *route.multi_frame, static_cast<std::uint16_t>(source));
      for (const RulePlan& rule : route.rules) note_script(route, rule);
    }
    for (const IsoTpPlan& entry : plan_.isotp) add_diagnostics(entry);
    for (std::size_t port = 0; port < plan_.ports.size(); ++port) note_unknown_rate(port);
    return std::move(traffic_);
  }

 private:
  [[nodiscard]] std::size_t index_of(const std::string& port) const {
    return static_cast<std::size_t>(plan_.find_port(port) - plan_.ports.data());
  }

  // A rule that looks at the data may or may not match, so the stream counts for it and for the rules after it.
  void pass_through(RoutePlan& route, std::size_t index) {
    const MessageStream stream = traffic_.streams[index];
    const auto source = std::ranges::find(route.from, plan_.ports[stream.port].name);
    if (source == route.from.end() || (route.multi_frame && route.multi_frame->is_part(stream.frame))) return;
    const std::size_t first_output = traffic_.streams.size();
    for (RulePlan& rule : route.rules) {
      const Chance chance = rule.match.chance(stream.frame, static_cast<std::uint16_t>(source - route.from.begin()),
                                              stream.length_varies);
      if (chance == Chance::kNever) continue;
      const std::size_t before = traffic_.streams.size();
      try_rule(route, rule, index);
      drop_duplicate_stream(first_output, before);
      if (chance == Chance::kAlways) return;
    }
  }

  void pass_messages_through(RoutePlan& route, const MultiFrame& settings, std::uint16_t source) {
    for (const auto& [messages, size, envelope] : ports_.learn_messages(index_of(route.from[source]), settings)) {
      for (RulePlan& rule : route.rules) {
        const Chance chance = rule.match.chance_of_message(messages.frame, size, source);
        if (chance != Chance::kNever) try_rule(route, rule, messages, messages.source, size, envelope);
        if (chance == Chance::kAlways) break;
      }
    }
  }

  // A frame takes only one rule, so if an earlier rule already produces the same output stream, the new stream adds no
  // load and is removed. It is kept if its rule has `keep_order`, because its frames then wait in that rule's group.
  void drop_duplicate_stream(std::size_t first, std::size_t end) {
    auto& streams = traffic_.streams;
    const auto outline = [](const MessageStream& one) {
      const RulePlan* group = one.rule->keep_order && !one.route->keep_order ? one.rule : nullptr;
      return std::tuple(one.port, arbitration_key(one.frame), one.frame.len, one.frame.fd, one.frame.brs(), group,
                        one.rule->deadline, one.period);
    };
    const auto is_repeat = [&](const MessageStream& later) {
      return later.inherits_jitter && later.source && later.period == streams[*later.source].period &&
             std::ranges::any_of(std::span(streams).subspan(first, end - first), [&](const MessageStream& earlier) {
               return earlier.inherits_jitter && outline(earlier) == outline(later);
             });
    };
    if (streams.size() == end + 1 && is_repeat(streams.back())) streams.pop_back();
  }

  void try_rule(const RoutePlan& route, RulePlan& rule, std::optional<std::size_t> source) {
    const MessageStream origin = source ? traffic_.streams[*source] : MessageStream{};
    const bool is_message = route.multi_frame && rule.needs_payload && !origin.frame.remote;
    try_rule(route, rule, origin, source, is_message ? std::optional<std::size_t>(origin.frame.len) : std::nullopt, {});
  }

  // If `size` is set, `origin` is a stream of whole multi-frame messages.
  void try_rule(const RoutePlan& route, RulePlan& rule, const MessageStream& origin, std::optional<std::size_t> source,
                std::optional<std::size_t> size, const Envelope& envelope) {
    std::vector<Flow> flows;
    Forecast{{}, origin.frame, host_, flows, size}.branch(
        {.frame = origin.frame, .period = origin.period, .jitter = origin.jitter, .message_size = size}, rule.actions);
    for (const Flow& flow : flows) {
      std::vector<std::string> ports = flow.ports.empty() && !flow.to_sender ? route.to : flow.ports;
      if (source && flow.ports.empty() && !route.returns_to(plan_.ports[origin.port]))
        std::erase(ports, plan_.ports[origin.port].name);
      if (source && flow.to_sender) ports = {plan_.ports[origin.port].name};
      for (const std::string& name : ports) {
        const PortPlan& port = *plan_.find_port(name);
        if (port.read_only) continue;
        const Frame frame = with_addresses_for(route, flow.frame, plan_.ports[origin.port].name, name);
        const Message* message = port.database ? port.database->find(frame.tagged_id()) : nullptr;
        const MessageStream stream{index_of(name),
                                   frame,
                                   origin.length_varies,
                                   message != nullptr ? message->name : origin.name,
                                   flow.period,
                                   flow.jitter,
                                   &route,
                                   &rule,
                                   source,
                                   flow.inherits_jitter,
                                   flow.held};
        if (flow.message_size && route.multi_frame) {
          std::ranges::move(frame_streams_of(stream, *flow.message_size, envelope, *route.multi_frame),
                            std::back_inserter(traffic_.streams));
        } else {
          traffic_.streams.push_back(stream);
        }
      }
    }
  }

  // Nothing limits how often a tester sends requests, so the gateway's diagnostic frames have no period. They can still
  // block more urgent frames in the controller. In a range of ECUs, only the most urgent and the least urgent id can
  // change a bound.
  void add_diagnostics(const IsoTpPlan& entry) {
    for (const IsoTpSidePlan* side : {&entry.client, &entry.server}) {
      if (plan_.find_port(side->port)->traits().largest_message) continue;
      std::map<std::uint32_t, Frame> frames;
      const auto add = [&](const isotp::Address& address) {
        Frame frame = isotp::FrameWriter(side->settings, address).flow_control(isotp::FlowStatus::kContinue);
        frame.resize(side->settings.frame_size);
        frames.emplace(arbitration_key(frame), frame);
      };
      for (const auto& ecu : side->ecus) add(side == &entry.client ? ecu.response : ecu.request);
      if (side == &entry.server && side->functional) add(*side->functional);
      if (frames.size() > 2) frames.erase(std::next(frames.begin()), std::prev(frames.end()));
      for (const auto& [key, frame] : frames) {
        traffic_.streams.push_back({.port = index_of(side->port),
                                    .frame = frame,
                                    .length_varies = true,
                                    .name = entry.route.name,
                                    .route = &entry.route,
                                    .rule = &entry.route.rules.front()});
        traffic_.unbounded.push_back({side->port, frame.tagged_id(), "nothing limits how often a tester asks"});
      }
    }
    for (const RulePlan& rule : entry.route.rules) note_script(entry.route, rule);
  }

  // A script can send from a timer, even if no known frame reaches its rule.
  void note_script(const RoutePlan& route, const RulePlan& rule) {
    if (!rule.scripted) return;
    for (const std::string& port : route.to) traffic_.fed_by_script[index_of(port)] = true;
    traffic_.unbounded.push_back(
        {join(route.to), std::nullopt,
         fmt::format("the script of the rule at {} can send anything, on any port", rule.place)});
  }

  void note_unknown_rate(std::size_t index) {
    const PortPlan& port = plan_.ports[index];
    const auto& bus = port.traits().bus;
    if (!bus || bus->rates.known() || port.traits().has_peers ||
        std::ranges::count(traffic_.streams, index, &MessageStream::port) == 0)
      return;
    traffic_.unbounded.push_back(
        {port.name, std::nullopt, "its delays are unknown, because the port has no 'bitrate'; add that key"});
  }

  Plan& plan_;
  IdleHost host_;
  KnownTraffic traffic_;
  PortTraffic ports_;
};

}  // namespace

KnownTraffic find_traffic(Plan& plan, Observations observations) { return TrafficFinder(plan, observations).find(); }

}  // namespace canroute
