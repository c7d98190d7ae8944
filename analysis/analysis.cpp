// Couples the buses, since a delay on one is jitter on the next, and judges each stream.
#include "analysis/analysis.h"

#include <fmt/core.h>

#include <set>
#include <utility>

#include "analysis/bus_model.h"
#include "can/frame_text.h"

namespace canroute {
namespace {

constexpr int kMostRounds = 60;

class Analyzer {
 public:
  Analyzer(const Plan& plan, const KnownTraffic& traffic) : plan_(plan), traffic_(traffic), buses_(plan.ports.size()) {
    for (const MessageStream& stream : traffic.streams) {
      BusModel& bus = buses_[stream.port];
      const BusSettings settings = settings_of(stream.port);
      places_.push_back(bus.members.size());
      const void* group = stream.route == nullptr
                              ? nullptr
                              : (stream.route->keep_order ? static_cast<const void*>(stream.route)
                                                          : (stream.rule->keep_order ? stream.rule : nullptr));
      bus.members.push_back({arbitration_key(stream.frame),
                             {wire_time(worst_case_bits(stream.frame), settings.rates), stream.period, stream.jitter},
                             stream.route != nullptr,
                             group});
      bus.bit_time = wire_time(WireBits{1}, settings.rates);
      bus.in_flight = settings.in_flight;
      if (settings.in_flight == 1 && !plan.ports[stream.port].traits().refills_at_once)
        bus.refill_time = plan.allowances.processing;
    }
  }

  Analysis run() {
    // Each round can only lengthen responses. What still grows after many has no useful bound.
    for (int round = 0; refine_all(); ++round) {
      if (round >= kMostRounds) give_up_on_growing();
    }
    Analysis analysis;
    for (std::size_t i = 0; i < traffic_.streams.size(); ++i) analysis.verdicts.push_back(judge(i));
    for (std::size_t port = 0; port < buses_.size(); ++port) {
      if (is_timed(port)) analysis.buses.push_back(judge_bus(port));
    }
    return analysis;
  }

 private:
  [[nodiscard]] BusSettings settings_of(std::size_t port) const {
    return plan_.ports[port].traits().bus.value_or(BusSettings{});
  }
  [[nodiscard]] bool is_timed(std::size_t port) const { return settings_of(port).rates.known(); }
  [[nodiscard]] const BusMember& member_of(std::size_t stream) const {
    return buses_[traffic_.streams[stream].port].members[places_[stream]];
  }
  [[nodiscard]] Duration tunnel_time(std::size_t port) const {
    return plan_.ports[port].traits().has_peers ? plan_.allowances.tunnel : 0ns;
  }

  bool refine_all() {
    before_ = buses_;
    bool changed = false;
    for (std::size_t i = 0; i < traffic_.streams.size(); ++i) {
      if (traffic_.streams[i].route != nullptr)
        changed = inherit_jitter(traffic_.streams[i], buses_[traffic_.streams[i].port].members[places_[i]]) || changed;
    }
    for (std::size_t port = 0; port < buses_.size(); ++port)
      changed = (is_timed(port) && buses_[port].refine()) || changed;
    return changed;
  }

  void give_up_on_growing() {
    for (std::size_t port = 0; port < buses_.size(); ++port) {
      for (std::size_t i = 0; i < buses_[port].members.size(); ++i) {
        if (buses_[port].members[i].response != before_[port].members[i].response)
          buses_[port].members[i].response.reset();
      }
    }
  }

  bool inherit_jitter(const MessageStream& stream, BusMember& member) const {
    Duration jitter = stream.jitter + plan_.allowances.processing;
    if (stream.source && stream.inherits_jitter) {
      const BusMember& source = member_of(*stream.source);
      if (!source.response) return std::exchange(member.arrivals_bounded, false);
      // With no stuff bits at all, a frame takes four fifths of its worst case or more.
      const Duration quickest = stream.length_varies ? 0ns : source.demand.length * 4 / 5;
      jitter += std::max(source.response->since_due - source.demand.jitter - quickest, 0ns) +
                tunnel_time(traffic_.streams[*stream.source].port);
    }
    return std::exchange(member.demand.jitter, jitter) != jitter;
  }

  // Nothing on a bus whose rate is unknown.
  [[nodiscard]] std::optional<Duration> time_on_port(std::size_t index) const {
    const MessageStream& stream = traffic_.streams[index];
    const PortPlan& port = plan_.ports[stream.port];
    const auto& response = member_of(index).response;
    if (is_timed(stream.port)) return response ? std::optional(response->since_queued) : std::nullopt;
    const auto& delay = port.traits().delay_without_bus;
    return delay && stream.route == nullptr ? 0ns : delay;
  }

  [[nodiscard]] bool is_conditional(std::size_t index) const {
    const MessageStream& stream = traffic_.streams[index];
    const BusModel& bus = buses_[stream.port];
    const std::uint32_t level = stream.route != nullptr ? bus.level_on_bus() : member_of(index).key;
    const auto is_unlimited = [level](const BusMember& other) {
      return other.demand.period == 0ns && other.key <= level;
    };
    return (is_timed(stream.port) &&
            (traffic_.fed_by_script[stream.port] || std::ranges::any_of(bus.members, is_unlimited))) ||
           (stream.source && is_conditional(*stream.source));
  }

  [[nodiscard]] Verdict judge(std::size_t index) const {
    const MessageStream& stream = traffic_.streams[index];
    Verdict verdict{.on_bus = time_on_port(index), .deadline = stream.period, .conditional = is_conditional(index)};
    const auto on_source = stream.source ? time_on_port(*stream.source) : 0ns;
    std::optional<Duration> judged = verdict.on_bus;
    if (stream.route != nullptr && verdict.on_bus) {
      judged = verdict.in_gateway = *verdict.on_bus + plan_.allowances.processing;
      const Duration tunnels =
          tunnel_time(stream.port) + (stream.source ? tunnel_time(traffic_.streams[*stream.source].port) : 0ns);
      if (on_source) verdict.end_to_end = *on_source + stream.held + *verdict.in_gateway + tunnels;
      if (stream.rule->deadline == 0ns && stream.held == 0ns && verdict.end_to_end) judged = verdict.end_to_end;
    }
    if (stream.rule != nullptr && stream.rule->deadline > 0ns) verdict.deadline = stream.rule->deadline;
    const Duration max_age = plan_.ports[stream.port].queue.max_age;
    const bool expires = verdict.in_gateway && *verdict.in_gateway > max_age;
    const bool has_no_bound = !judged && is_timed(stream.port);
    verdict.missed = stream.period > 0ns && (has_no_bound || (judged && *judged > verdict.deadline) || expires);
    if (verdict.missed) explain(index, judged ? *judged - verdict.deadline : Duration::max(), verdict);
    return verdict;
  }

  [[nodiscard]] TaggedId id_at(std::size_t port, std::uint32_t key) const {
    return std::ranges::find_if(
               traffic_.streams,
               [&](const MessageStream& one) { return one.port == port && arbitration_key(one.frame) == key; })
        ->frame.tagged_id();
  }

  void explain(std::size_t index, Duration excess, Verdict& verdict) const {
    const MessageStream& stream = traffic_.streams[index];
    const BusModel& bus = buses_[stream.port];
    const BusMember& own = member_of(index);
    const auto say = [&](std::string cause, std::string help) {
      verdict.cause = std::move(cause);
      verdict.help = std::move(help);
    };
    const auto ideal = is_timed(stream.port) ? bus.ideal_response(own) : std::nullopt;
    const bool perfect_node_would_do = ideal && (verdict.on_bus ? *verdict.on_bus - ideal->since_queued >= excess
                                                                : ideal->since_queued <= verdict.deadline);
    const Duration before = verdict.end_to_end && verdict.in_gateway && stream.rule->deadline == 0ns
                                ? *verdict.end_to_end - *verdict.in_gateway
                                : 0ns;
    if (excess <= 0ns) {
      say("it can wait longer than the queue's max_age, and be dropped", "raise 'max_age'");
    } else if (stream.source && (!own.arrivals_bounded || before > verdict.on_bus)) {
      say(fmt::format("most of its delay comes before the gateway, on {}",
                      plan_.ports[traffic_.streams[*stream.source].port].name),
          "make it more urgent there, or give its rule a 'deadline'");
    } else if (own.from_gateway && perfect_node_would_do && bus.level_in_queue(own) > own.key) {
      say(fmt::format("keep_order holds it behind {}", id_text(id_at(stream.port, bus.level_in_queue(own)))),
          "give it a rule of its own, without 'keep_order'");
    } else if (own.from_gateway && perfect_node_would_do) {
      say(fmt::format("frames in flight, down to {}, go first, and they wait for all that is more urgent than they are",
                      id_text(id_at(stream.port, bus.level_on_bus()))),
          std::string(bus.in_flight > 1 ? "lower 'in_flight', or " : "") +
              "give the gateway's other frames ids more urgent than the bus's own traffic");
    } else if (!ideal || verdict.on_bus) {
      say(fmt::format("it and the more urgent traffic load the bus to {:.0f} %",
                      100 * load(bus, [&](const BusMember& other) { return other.key <= own.key; })),
          "give it a lower id, thin other frames with 'rate_limit' or 'every_nth', or raise the bit rate");
    } else {
      say("the gateway's frames can be held back and then come in a bunch",
          "send fewer frames through the gateway, or raise the bit rate");
    }
  }

  template <typename Counts>
  static double load(const BusModel& bus, Counts counts) {
    double sum = 0;
    for (const BusMember& member : bus.members) {
      if (member.demand.period > 0ns && counts(member))
        sum += to_seconds(member.demand.length) / to_seconds(member.demand.period);
    }
    return sum;
  }

  [[nodiscard]] BusVerdict judge_bus(std::size_t port) const {
    const BusModel& bus = buses_[port];
    BusVerdict verdict{port, load(bus, [](const BusMember& member) { return !member.from_gateway; }),
                       load(bus, [](const BusMember&) { return true; }), 0};
    std::set<std::uint32_t> native_keys;
    for (const BusMember& member : bus.members) {
      if (!member.from_gateway) native_keys.insert(member.key);
    }
    for (const BusMember& member : bus.members) {
      if (!member.from_gateway) continue;
      if (native_keys.erase(member.key) > 0) verdict.collisions.push_back(id_at(port, member.key));
      if (member.demand.period == 0ns) continue;
      verdict.queue_needed =
          verdict.queue_needed && member.response
              ? std::optional(*verdict.queue_needed + member.demand.count_in(member.response->since_queued))
              : std::nullopt;
    }
    verdict.queue_too_small =
        std::cmp_greater(verdict.queue_needed.value_or(0), plan_.ports[port].queue.size + bus.in_flight);
    return verdict;
  }

  const Plan& plan_;
  const KnownTraffic& traffic_;
  std::vector<BusModel> buses_;  // By port.
  std::vector<BusModel> before_;
  std::vector<std::size_t> places_;  // Of each stream among its bus's members.
};

}  // namespace

bool Analysis::passes() const {
  return std::ranges::none_of(verdicts, &Verdict::missed) &&
         std::ranges::none_of(buses, [](const BusVerdict& bus) { return bus.overloaded() || bus.queue_too_small; });
}

Analysis analyze(const Plan& plan, const KnownTraffic& traffic) { return Analyzer(plan, traffic).run(); }

}  // namespace canroute
