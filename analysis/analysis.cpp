// Runs the analysis over all buses together, because a delay on one bus is jitter on the next. Then compares each
// stream with its deadline.
#include "analysis/analysis.h"

#include <set>
#include <utility>

#include "analysis/coarse_bounds.h"
#include "analysis/explanation.h"
#include "analysis/fine_bounds.h"

namespace canroute {
namespace {

constexpr int kMaxRounds = 60;
constexpr int kTighteningRounds = 2;

// The wire time of the stream's shortest possible frame, with no stuff bits.
Duration shortest_time(const MessageStream& stream, BitRates rates) {
  constexpr WireBits kInEveryFrame{29};  // Arbitration and trailer, which even an FD frame sends at the nominal rate.
  if (stream.length_varies) return wire_time(kInEveryFrame, rates);
  const Frame& frame = stream.frame;
  // At most one bit in five is a stuff bit.
  if (frame.fd) return wire_time(worst_case_bits(frame), rates) * 4 / 5;
  return wire_time(WireBits{static_cast<std::uint32_t>((frame.extended ? 67 : 47) + 8 * frame.payload_size())}, rates);
}

class Analyzer {
 public:
  Analyzer(const Plan& plan, const KnownTraffic& traffic)
      : plan_(plan),
        traffic_(traffic),
        buses_(plan.ports.size()),
        streams_on_(plan.ports.size()),
        triggers_on_(plan.ports.size()),
        first_unlimited_(plan.ports.size()),
        explainers_(plan.ports.size()) {
    for (std::size_t port = 0; port < buses_.size(); ++port) describe_controller(port);
    for (std::size_t stream = 0; stream < traffic.streams.size(); ++stream) add_member(stream);
    for (BusModel& bus : buses_) bus.index_members();
  }

  Analysis run() {
    raise_to_fixed_point();
    for (int round = 0; round < kTighteningRounds; ++round) tighten();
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
    return buses_[traffic_.streams[stream].port].members[member_indices_[stream]];
  }
  [[nodiscard]] Duration tunnel_time(std::size_t port) const {
    return plan_.ports[port].traits().has_peers ? plan_.allowances.tunnel : 0ns;
  }

  void describe_controller(std::size_t port) {
    const BusSettings settings = settings_of(port);
    BusModel& bus = buses_[port];
    bus.bit_time = wire_time(WireBits{1}, settings.rates);
    bus.in_flight = settings.in_flight;
    if (plan_.ports[port].traits().refills_at_once) {
      if (settings.pauses_after_each_frame()) bus.pause = BusSettings::kSimulatedReloadTime;
      return;
    }
    bus.overtaking = Overtaking::kInFifo;
    // The next frame has to wait for the gateway to wake up, or for the driver to load it.
    if (settings.in_flight == 1 || settings.pauses_after_each_frame()) bus.pause = plan_.allowances.processing;
  }

  void add_member(std::size_t index) {
    const MessageStream& stream = traffic_.streams[index];
    const BitRates rates = settings_of(stream.port).rates;
    BusModel& bus = buses_[stream.port];
    member_indices_.push_back(bus.members.size());
    streams_on_[stream.port].push_back(index);
    BusMember& member = bus.members.emplace_back();
    member.key = arbitration_key(stream.frame);
    member.demand = {wire_time(worst_case_bits(stream.frame), rates), stream.period, stream.jitter};
    member.shortest = shortest_time(stream, rates);
    if (auto& first = first_unlimited_[stream.port]; !member.is_periodic())
      first = std::min(first.value_or(member.key), member.key);
    if (stream.route == nullptr) return;
    member.from_gateway = true;
    member.route = stream.route;
    member.rule = stream.rule;
    if (stream.rule->keep_order) member.order_group = stream.rule;
    if (stream.route->keep_order) member.order_group = stream.route;
    if (stream.route->offload) bus.overtaking = Overtaking::kAnyOrder;
    // The incoming frame is no trigger if the output does not leave at once: a held value is sent by a timer, and a
    // multi-frame message is sent only after its last frame has arrived.
    if (!stream.source || stream.held > 0ns || stream.route->multi_frame) return;
    const auto [entry, is_new] = triggers_on_[stream.port].try_emplace(*stream.source, bus.triggers.size());
    if (is_new) bus.triggers.emplace_back();
    member.trigger = entry->second;
  }

  // Iterates until no response time changes. A round can only lengthen response times, so a response time that still
  // grows after kMaxRounds is treated as unbounded.
  void raise_to_fixed_point() {
    for (std::size_t port = 0; port < buses_.size(); ++port) inherit_jitter(port);
    std::vector<bool> growing(buses_.size(), true);
    for (int round = 0; std::ranges::count(growing, true) > 0; ++round) {
      for (std::size_t port = 0; port < buses_.size(); ++port) {
        if (!growing[port]) continue;
        const std::vector<BusMember> before = round >= kMaxRounds ? buses_[port].members : std::vector<BusMember>();
        growing[port] = is_timed(port) && raise_responses(buses_[port]);
        for (std::size_t i = 0; i < before.size(); ++i) {
          if (auto& response = buses_[port].members[i].response; response != before[i].response) response.reset();
        }
      }
      for (std::size_t port = 0; port < buses_.size(); ++port) growing[port] = inherit_jitter(port) || growing[port];
    }
  }

  // Shorter response times of the other nodes mean less jitter on the gateway's frames, which in turn delay those nodes
  // less.
  void tighten() {
    for (std::size_t port = 0; port < buses_.size(); ++port) {
      if (is_timed(port)) lower_responses_of_other_nodes(buses_[port]);
    }
    for (std::size_t port = 0; port < buses_.size(); ++port) {
      inherit_jitter(port);
      if (is_timed(port)) lower_responses_of_gateway(buses_[port]);
    }
  }

  // How much the time from a frame being queued at its sender to its reaching the gateway can vary.
  [[nodiscard]] std::optional<Duration> jitter_before_gateway(std::size_t index) const {
    const MessageStream& stream = traffic_.streams[index];
    const BusMember& member = member_of(index);
    if (!member.response) return std::nullopt;
    return std::max(member.response->since_due - member.demand.jitter - member.shortest, 0ns) +
           tunnel_time(stream.port);
  }

  // Recomputes the jitter of the gateway's streams on the port from their sources. True if any jitter has changed.
  bool inherit_jitter(std::size_t port) {
    BusModel& bus = buses_[port];
    const Duration processing = plan_.allowances.processing;
    for (const auto& [index, place] : triggers_on_[port]) {
      const MessageStream& source = traffic_.streams[index];
      const auto jitter = jitter_before_gateway(index);
      // A tunnel may have several peers, whose frames do not wait for each other.
      const Duration spacing = plan_.ports[source.port].traits().has_peers ? 0ns : member_of(index).shortest;
      bus.triggers[place] = {source.port,
                             {spacing, jitter ? source.period : 0ns, source.jitter + jitter.value_or(0ns) + processing},
                             processing};
    }
    bool changed = false;
    for (std::size_t place = 0; place < bus.members.size(); ++place) {
      const MessageStream& stream = traffic_.streams[streams_on_[port][place]];
      BusMember& member = bus.members[place];
      if (!member.from_gateway) continue;
      const auto inherited = stream.source && stream.inherits_jitter ? jitter_before_gateway(*stream.source) : 0ns;
      const Duration jitter = inherited ? stream.jitter + processing + *inherited : member.demand.jitter;
      changed = std::exchange(member.demand.jitter, jitter) != jitter || changed;
      changed = std::exchange(member.arrivals_bounded, inherited.has_value()) != inherited.has_value() || changed;
    }
    return changed;
  }

  // Returns nothing if the time has no bound, or if the port is a bus with an unknown bit rate.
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
    const std::uint32_t level = stream.route != nullptr ? buses_[stream.port].gateway_level : member_of(index).key;
    const auto& unlimited = first_unlimited_[stream.port];
    return (is_timed(stream.port) && (traffic_.fed_by_script[stream.port] || (unlimited && *unlimited <= level))) ||
           (stream.source && is_conditional(*stream.source));
  }

  [[nodiscard]] Verdict judge(std::size_t index) {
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
    if (verdict.missed)
      explainer_for(stream.port)
          .explain(member_indices_[index], judged ? *judged - verdict.deadline : Duration::max(), verdict);
    return verdict;
  }

  const MissExplainer& explainer_for(std::size_t port) {
    auto& explainer = explainers_[port];
    return explainer ? *explainer : explainer.emplace(plan_, traffic_, buses_[port], streams_on_[port], is_timed(port));
  }

  template <typename Counts>
  static double load(const BusModel& bus, Counts counts) {
    double sum = 0;
    for (const BusMember& member : bus.members) {
      if (member.is_periodic() && counts(member)) sum += member.demand.load();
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
    for (const std::size_t index : streams_on_[port]) {
      const BusMember& member = member_of(index);
      if (!member.from_gateway) continue;
      if (native_keys.erase(member.key) > 0) verdict.collisions.push_back(traffic_.streams[index].frame.tagged_id());
      if (!member.is_periodic()) continue;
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
  std::vector<std::size_t> member_indices_;  // For each stream, its index in the `members` of its bus.

  // By port.
  std::vector<BusModel> buses_;
  std::vector<std::vector<std::size_t>> streams_on_;             // The stream of each member.
  std::vector<std::map<std::size_t, std::size_t>> triggers_on_;  // Maps a stream's index to its index in `triggers`.
  std::vector<std::optional<std::uint32_t>> first_unlimited_;    // The most urgent key of a stream with no period.
  std::vector<std::optional<MissExplainer>> explainers_;
};

}  // namespace

bool Analysis::passes() const {
  return std::ranges::none_of(verdicts, &Verdict::missed) &&
         std::ranges::none_of(buses, [](const BusVerdict& bus) { return bus.overloaded() || bus.queue_too_small; });
}

Analysis analyze(const Plan& plan, const KnownTraffic& traffic) { return Analyzer(plan, traffic).run(); }

}  // namespace canroute
