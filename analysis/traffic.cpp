// Learns each port's own traffic, and passes it through the rules.
#include <fmt/core.h>

#include <set>

#include "analysis/message_traffic.h"
#include "messages/isotp/frames.h"
#include "rules/forecast.h"
#include "rules/idle_host.h"
#include "text/text.h"

namespace canroute {
namespace {

constexpr std::size_t kFewestSightings = 3;

// The least jitter under which these times fit the period. A burst shows as jitter of several periods.
Duration jitter_of(const std::vector<Duration>& times, Duration period) {
  Duration jitter{};
  Duration latest = Duration::min();
  for (std::size_t i = 0; i < times.size(); ++i) {
    const Duration lateness = times[i] - times.front() - static_cast<std::int64_t>(i) * period;
    latest = std::max(latest, lateness);
    jitter = std::max(jitter, latest - lateness);
  }
  return jitter;
}

Frame with_addresses_for(const RoutePlan& route, Frame frame, const std::string& from, const std::string& to) {
  const auto& maps = route.j1939_addresses;
  if (const auto map = maps.find(from); map != maps.end()) j1939::AddressTranslator(map->second).translate(frame);
  if (const auto map = maps.find(to); map != maps.end())
    j1939::AddressTranslator(map->second.inverse()).translate(frame);
  return frame;
}

class TrafficFinder {
 public:
  explicit TrafficFinder(Plan& plan) : plan_(plan) { traffic_.fed_by_script.resize(plan.ports.size()); }

  KnownTraffic find(Observations& observations) {
    for (std::size_t port = 0; port < plan_.ports.size(); ++port) learn_port(port, observations);
    const std::size_t native_count = traffic_.streams.size();
    for (RoutePlan& route : plan_.routes) {
      if (route.from.empty()) try_rule(route, route.rules.front(), std::nullopt);
      for (std::size_t stream = 0; stream < native_count; ++stream) pass_through(route, stream);
      for (std::size_t source = 0; route.multi_frame && source < route.from.size(); ++source)
        pass_messages_through(route, *route.multi_frame, static_cast<std::uint16_t>(source), observations);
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

  // A node or a recording says more about an id than its database entry does.
  void learn_port(std::size_t port, Observations& observations) {
    const PortPlan& plan = plan_.ports[port];
    std::set<const Message*> covered;
    const auto add = [&](MessageStream stream) -> MessageStream& {
      const Message* message = plan.database ? plan.database->find(stream.frame.tagged_id()) : nullptr;
      if (message != nullptr) stream.name = message->name;
      covered.insert(message);
      return traffic_.streams.emplace_back(std::move(stream));
    };
    for (const PeriodicFrame& known : plan.traits().known_frames)
      add({.port = port, .frame = known.frame, .period = known.period});
    if (const auto& recording = plan.traits().known_recording; recording && observations.on(plan.name).empty()) {
      for (Playback at(recording, false, {}); at.due() != kNever; at.advance())
        observations.add(plan.name, at.due().time_since_epoch(), at.frame());
    }
    const MultiFrame* multi_frame = multi_frame_of(plan.name);
    const Duration recorded = recorded_time(observations, plan.name);
    for (const auto& [key, series] : observations.on(plan.name))
      learn_series(series.times, recorded, add({port, series.longest, series.length_varies}));
    if (!plan.database) return;
    if (multi_frame != nullptr) {
      for (const MessageSeries& series : find_messages(observations.frames_on(plan.name), *multi_frame))
        covered.insert(plan.database->find(series.head.tagged_id()));
    }
    for (const Message& message : plan.database->messages()) {
      if (covered.contains(&message) || same_word(message.sender, plan.dbc_node)) continue;
      if (multi_frame != nullptr && message.spans_frames()) {
        learn_declared_message(port, message, *multi_frame);
      } else {
        add({.port = port, .frame = message.blank_frame(), .period = declared_period(&message)});
      }
      if (declared_period(&message) > 0ns) continue;
      traffic_.unbounded.push_back(
          {plan.name, message.id, message.name + " has neither a cycle time nor a minimum gap"});
    }
  }

  static Duration recorded_time(Observations& observations, const std::string& port) {
    Duration first = Duration::max();
    Duration last = Duration::min();
    for (const auto& [key, series] : observations.on(port)) {
      first = std::min(first, series.times.front());
      last = std::max(last, series.times.back());
    }
    return first > last ? 0ns : last - first;
  }

  // A bus is taken to carry messages of several frames if a route takes such messages from it.
  [[nodiscard]] const MultiFrame* multi_frame_of(const std::string& port) const {
    for (const RoutePlan& route : plan_.routes) {
      if (route.multi_frame && std::ranges::count(route.from, port) > 0) return &*route.multi_frame;
    }
    return nullptr;
  }

  void learn_declared_message(std::size_t port, const Message& message, const MultiFrame& settings) {
    const Frame head{.id = message.id & kMaxExtendedId, .extended = true};
    const std::size_t size = std::min<std::size_t>(message.full_length, kMaxTransportSize);
    MessageStream stream{.port = port, .frame = head, .name = message.name, .period = declared_period(&message)};
    stream.source = traffic_.streams.size();
    declared_messages_.emplace_back(stream, size);
    stream.source.reset();
    std::ranges::move(frame_streams_of(stream, size, {}, settings), std::back_inserter(traffic_.streams));
  }

  static Duration declared_period(const Message* message) {
    if (message == nullptr) return {};
    return message->cycle_time > 0ns ? message->cycle_time : message->minimum_gap;
  }

  void learn_series(const std::vector<Duration>& times, Duration recorded, MessageStream& stream) {
    const PortPlan& plan = plan_.ports[stream.port];
    const Duration declared = declared_period(plan.database ? plan.database->find(stream.frame.tagged_id()) : nullptr);
    // An id that came only for a moment, such as one diagnostic answer, is a burst in the whole recording.
    const Duration span = times.back() - times.front();
    const Duration mean =
        span * 20 < recorded ? recorded / std::ssize(times) : span / std::max<std::int64_t>(std::ssize(times) - 1, 1);
    const Duration observed = times.size() < kFewestSightings ? 0ns : mean;
    stream.period = declared > 0ns && observed > 0ns ? std::min(declared, observed) : std::max(declared, observed);
    stream.jitter = jitter_of(times, stream.period);
    if (stream.period == 0ns)
      traffic_.unbounded.push_back(
          {plan.name, stream.frame.tagged_id(), "the recording has too little of it to show a period"});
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
      drop_repeats(first_output, before);
      if (chance == Chance::kAlways) return;
    }
  }

  void pass_messages_through(RoutePlan& route, const MultiFrame& settings, std::uint16_t source,
                             Observations& observations) {
    const std::string& name = route.from[source];
    const std::size_t port = index_of(name);
    const auto pass = [&](const MessageStream& messages, std::size_t size, const Envelope& envelope) {
      for (RulePlan& rule : route.rules) {
        const Chance chance = rule.match.chance_of_message(messages.frame, size, source);
        if (chance != Chance::kNever) try_rule(route, rule, messages, messages.source, size, envelope);
        if (chance == Chance::kAlways) return;
      }
    };
    for (const MessageSeries& series : find_messages(observations.frames_on(name), settings)) {
      MessageStream messages{.port = port, .frame = series.head};
      learn_series(series.times, recorded_time(observations, name), messages);
      const auto carrier = std::ranges::find_if(traffic_.streams, [&](const MessageStream& stream) {
        return stream.port == port && stream.route == nullptr &&
               stream.frame.tagged_id() == (series.data_id | kExtendedTag);
      });
      if (carrier != traffic_.streams.end()) messages.source = carrier - traffic_.streams.begin();
      pass(messages, series.size, series.envelope);
    }
    for (const auto& [messages, size] : declared_messages_) {
      if (messages.port == port) pass(messages, size, {});
    }
  }

  // Each frame takes one rule only, so a stream that an earlier rule already gives is no second load.
  void drop_repeats(std::size_t first, std::size_t end) {
    auto& streams = traffic_.streams;
    const auto outline = [](const MessageStream& one) {
      return std::tuple(one.port, arbitration_key(one.frame), one.frame.len, one.frame.fd, one.frame.brs(),
                        one.rule->keep_order, one.rule->deadline, one.period);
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

  // With a size, `origin` is a stream of whole messages.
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

  // Nothing limits how often a tester asks, so the gateway's diagnostic frames have no period. They still block more
  // urgent frames in the controller. Of a range of ECUs, only the most and the least urgent id can change a bound.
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

  // A script's timers run whether or not any known frame reaches it.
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
    traffic_.unbounded.push_back({port.name, std::nullopt, "its delays are unknown, since it declares no 'bitrate'"});
  }

  Plan& plan_;
  IdleHost host_;
  KnownTraffic traffic_;
  std::vector<std::pair<MessageStream, std::size_t>> declared_messages_;  // With their sizes.
};

}  // namespace

KnownTraffic find_traffic(Plan& plan, Observations observations) { return TrafficFinder(plan).find(observations); }

}  // namespace canroute
