// Searches for the longest delays in a system of two simulated buses, "a" and "b", by running the real gateway on them.
//
// The search chooses what the analysis leaves open: when each node starts, what its payload is, and whether it has sent
// one frame long before, which sets the phase of a `cyclic` timer. No node ever sends faster than its period. For each
// stream it starts from phasings that are bad by construction, and then keeps each random change that is no better.
#pragma once

#include <numeric>
#include <set>

#include "analysis/analysis.h"
#include "tests/unit/rig.h"
#include "transports/simulated/simulated_bus.h"

namespace canroute {

struct Delays {
  Duration on_bus{};
  Duration end_to_end{};
};
using StreamKey = std::tuple<std::size_t, TaggedId, bool>;  // Port, id, from the gateway.

inline StreamKey key_of(const MessageStream& stream) {
  return {stream.port, stream.frame.tagged_id(), stream.route != nullptr};
}

struct Sightings {
  std::map<StreamKey, Delays> longest;
  std::array<std::uint64_t, 2> high_water{};
};

// With `buses`, those take the place of the configuration's own.
inline Sightings simulate(const std::string& yaml, Duration time,
                          const std::array<SimulatedSettings, 2>* buses = nullptr) {
  Sightings seen;
  std::array<std::map<TimePoint, TimePoint>, 2> ready_by_end;
  Scheduler scheduler;
  KeptJournal journal;
  Gateway gateway(scheduler, journal);
  Plan plan = plan_of(yaml);
  const std::array names = {plan.ports[0].name, plan.ports[1].name};
  gateway.install(gateway.prepare(std::move(plan), {}, [&](const PortPlan& port) {
    const std::size_t bus = port.name == names[0] ? 0 : 1;
    const auto tap = [&, bus](const Frame& frame, TimePoint ready, TimePoint end, bool from_gateway) {
      Delays& worst = seen.longest[{bus, frame.tagged_id(), from_gateway}];
      worst.on_bus = std::max(worst.on_bus, end - ready);
      if (!from_gateway) return void(ready_by_end[bus][end] = ready);
      const auto first_ready = ready_by_end[1 - bus].find(ready);
      if (first_ready != ready_by_end[1 - bus].end())
        worst.end_to_end = std::max(worst.end_to_end, end - first_ready->second);
    };
    return buses != nullptr ? define_port((*buses)[bus]).simulate(tap) : port.definition.simulate(tap);
  }));
  scheduler.run_until(TimePoint(time));
  for (const std::size_t bus : {0U, 1U})
    seen.high_water[bus] = gateway.find_port(names[bus])->snapshot().counters.high_water;
  gateway.install({});
  return seen;
}

class PhasingSearch {
 public:
  // `yaml` needs no nodes, which makes it quicker to read for each run. `plan` and `traffic` are of the whole system.
  PhasingSearch(std::string yaml, const Plan& plan, const KnownTraffic& traffic, std::uint32_t seed)
      : yaml_(std::move(yaml)), traffic_(traffic), dice_(seed) {
    for (const std::size_t bus : {0U, 1U}) settings_[bus] = plan.ports[bus].traits().bus.value_or(BusSettings{});
    // The nodes' streams come first, so a node has the number of its stream.
    for (const MessageStream& stream : traffic.streams) {
      if (stream.route == nullptr) nodes_.push_back({stream.port, stream.period, payloads_for(stream.frame)});
    }
    for (const MessageStream& stream : traffic.streams) {
      if (stream.source) note_output(nodes_[*stream.source], stream);
    }
  }

  // To run the system on another controller than the one that was analysed.
  void set_in_flight(std::uint32_t frames) { settings_[0].in_flight = settings_[1].in_flight = frames; }

  // `bound` only says for how long to run.
  void search_for(const MessageStream& target, Duration bound, int changes) {
    for (const Start start : {Start::kBehindFifo, Start::kLast}) run(construct(target, start), bound);
    for (int i = 0; i < changes; ++i) {
      const auto worst = worst_.find(key_of(target));
      const bool starts_anew = worst == worst_.end() || (i < changes / 2 && dice_.one_in(3));
      Phasing phasing = starts_anew ? construct(target, Start::kAnywhere) : worst->second;
      while (!starts_anew) {
        change(phasing, bound);
        if (dice_.one_in(2)) break;
      }
      run(phasing, bound);
    }
  }

  [[nodiscard]] const Sightings& seen() const { return seen_; }

 private:
  // A rule may look at the first byte. The first two have as many stuff bits as could be found, and the last has few.
  enum Payload : std::uint8_t { kStartsWithZero, kStartsOtherwise, kQuick, kPayloads };
  enum class Start : std::uint8_t { kBehindFifo, kLast, kAnywhere };

  struct Node {
    std::size_t bus = 0;
    Duration period{};
    std::array<Frame, kPayloads> frames;
    std::array<Duration, kPayloads> work{};           // What each payload makes the gateway send at once.
    std::array<std::uint32_t, kPayloads> last_key{};  // The least urgent of that.
    std::optional<Payload> starts_timer;
    Duration timer_period = 25ms;
  };
  struct Choice {
    Payload payload = kStartsOtherwise;
    Duration shift{};
    bool is_eager = false;  // It is ready before its turn, so that its next frame follows sooner.
    std::optional<Payload> primer;
    std::size_t timer_turn = 0;
  };
  // The nodes of the source bus take turns, with no gap. Those of the other bus all start as one of these turns ends.
  struct Phasing {
    std::size_t source = 0;
    std::vector<std::size_t> turns;
    std::size_t burst_turn = 0;
    std::size_t blocker = 0;      // The node that starts just before the others.
    std::vector<Choice> choices;  // By node.
  };

  static std::array<Frame, kPayloads> payloads_for(const Frame& frame) {
    // Runs of four equal bits need most stuffing, if they begin at the right bit.
    constexpr std::array<std::uint8_t, 9> kBytes = {0x00, 0x0F, 0x1E, 0x3C, 0x78, 0xF0, 0xE1, 0xC3, 0x87};
    std::array<Frame, kPayloads> frames{frame, frame, frame};
    for (Frame& one : frames) std::ranges::fill(one.payload(), 0x55);
    if (frame.len == 0) return frames;
    frames[kStartsWithZero].data[0] = 0;
    for (const std::uint8_t first : kBytes) {
      for (const std::uint8_t rest : kBytes) {
        Frame tried = frame;
        std::ranges::fill(tried.payload(), rest);
        tried.data[0] = first;
        Frame& best = frames[first == 0 ? kStartsWithZero : kStartsOtherwise];
        if (wire_bits(tried).total() > wire_bits(best).total()) best = tried;
      }
    }
    return frames;
  }

  static bool takes_rule_of(const Frame& frame, const MessageStream& output) {
    const auto& rules = output.route->rules;
    const auto taken = std::ranges::find_if(rules, [&](const RulePlan& rule) { return rule.match.matches(frame, 0); });
    return taken != rules.end() && &*taken == output.rule;
  }

  void note_output(Node& node, const MessageStream& output) const {
    for (const Payload payload : {kStartsWithZero, kStartsOtherwise}) {
      if (!takes_rule_of(node.frames[payload], output)) continue;
      node.last_key[payload] = std::max(node.last_key[payload], arbitration_key(output.frame));
      if (output.held == 0ns) {
        node.work[payload] += wire_time(worst_case_bits(output.frame), settings_[output.port].rates);
      } else {
        node.starts_timer = payload;
        node.timer_period = output.held;
      }
    }
  }

  [[nodiscard]] Duration time_of(std::size_t node, Payload payload) const {
    return wire_time(nodes_[node].frames[payload], settings_[nodes_[node].bus].rates);
  }

  // The longest frame among those that would lose if they did not start first.
  [[nodiscard]] std::size_t blocker_for(const MessageStream& target) const {
    std::uint32_t level = arbitration_key(target.frame);
    for (const MessageStream& other : traffic_.streams) {
      if (target.route != nullptr && other.route != nullptr && other.port == target.port)
        level = std::max(level, arbitration_key(other.frame));
    }
    std::vector<std::size_t> all(nodes_.size());
    std::iota(all.begin(), all.end(), 0);
    return std::ranges::max(all, {}, [&](std::size_t node) {
      return std::tuple(nodes_[node].bus == target.port, arbitration_key(nodes_[node].frames[0]) > level,
                        time_of(node, kStartsOtherwise));
    });
  }

  // The least urgent frames come first, so that they fill the FIFO and lose against the other nodes.
  Phasing construct(const MessageStream& target, Start start) {
    Phasing phasing{.source = 1 - target.port, .blocker = blocker_for(target)};
    for (std::size_t i = 0; i < nodes_.size(); ++i) {
      const Node& node = nodes_[i];
      Choice& choice = phasing.choices.emplace_back();
      if (node.bus != phasing.source) continue;
      if (node.work[kStartsWithZero] > node.work[kStartsOtherwise]) choice.payload = kStartsWithZero;
      choice.primer = node.starts_timer;
      if (i != target.source) phasing.turns.push_back(i);
    }
    const auto sends_at_once = [&](std::size_t i) { return nodes_[i].work[phasing.choices[i].payload] > 0ns; };
    std::ranges::stable_sort(phasing.turns, std::greater(), [&](std::size_t i) {
      return std::pair(sends_at_once(i), nodes_[i].last_key[phasing.choices[i].payload]);
    });
    if (!target.source) return phasing;

    const auto senders = static_cast<std::size_t>(std::ranges::count_if(phasing.turns, sends_at_once));
    std::size_t turn =
        start == Start::kLast ? senders : std::min<std::size_t>(senders, settings_[target.port].in_flight);
    if (start == Start::kAnywhere) {
      turn = dice_.below(senders + 1);
      phasing.burst_turn = dice_.below(turn + 1);
    }
    phasing.turns.insert(phasing.turns.begin() + static_cast<std::ptrdiff_t>(turn), *target.source);
    for (Choice& choice : phasing.choices) choice.timer_turn = phasing.burst_turn;
    Choice& own = phasing.choices[*target.source];
    const Payload payload = takes_rule_of(nodes_[*target.source].frames[kStartsWithZero], target) &&
                                    !takes_rule_of(nodes_[*target.source].frames[kStartsOtherwise], target)
                                ? kStartsWithZero
                                : kStartsOtherwise;
    if (target.held == 0ns) {
      own.payload = payload;
    } else {
      own.primer = payload;
      own.timer_turn = turn == 0 ? 0 : turn - 1;
    }
    return phasing;
  }

  void change(Phasing& phasing, Duration scale) {
    const std::size_t node = dice_.below(nodes_.size());
    const std::size_t turn = dice_.below(phasing.turns.size());
    const std::size_t other_turn = dice_.below(phasing.turns.size());
    const auto payload = static_cast<Payload>(dice_.below(kPayloads));
    const Duration reach = scale / (1U << dice_.below(5)) + 1ns;
    const Duration shift = Duration(dice_.below(2 * reach.count())) - reach;
    Choice& of_source = phasing.choices[phasing.turns[turn]];
    switch (dice_.below(11)) {
      case 0:
      case 1:
      case 2: {
        const std::size_t moved = phasing.turns[turn];
        std::erase(phasing.turns, moved);
        phasing.turns.insert(phasing.turns.begin() + static_cast<std::ptrdiff_t>(other_turn), moved);
        break;
      }
      case 3: phasing.burst_turn = turn; break;
      case 4: phasing.choices[node].payload = payload; break;
      case 5: of_source.is_eager = !of_source.is_eager; break;
      case 6: of_source.timer_turn = other_turn; break;
      case 7: of_source.primer = of_source.primer ? std::nullopt : std::optional(payload); break;
      case 8: phasing.blocker = node; break;
      default: phasing.choices[node].shift = dice_.one_in(4) ? 0ns : phasing.choices[node].shift + shift;
    }
  }

  // The nodes' first frames, with the first turn at zero. Returns when the last turn ends.
  Duration lay_out(const Phasing& phasing, std::array<SimulatedSettings, 2>& buses) const {
    std::vector<Duration> starts(nodes_.size());
    std::vector<Duration> ends;
    for (const std::size_t node : phasing.turns) {
      const Duration start = ends.empty() ? 0ns : ends.back();
      starts[node] = phasing.choices[node].is_eager ? std::min(start, Duration(1)) : start;
      ends.push_back(start + time_of(node, phasing.choices[node].payload));
    }
    std::set<std::int64_t> cycles_used;
    for (std::size_t i = 0; i < nodes_.size(); ++i) {
      const Node& node = nodes_[i];
      const Choice& choice = phasing.choices[i];
      if (node.bus != phasing.source) starts[i] = ends[phasing.burst_turn] - (i == phasing.blocker ? 100ns : 99ns);
      const Duration start = starts[i] + choice.shift;
      buses[node.bus].nodes.push_back({node.frames[choice.payload], node.period, start});
      if (!choice.primer) continue;
      // The timer fires just before a turn ends. Each primer is sent in a cycle of its own, so that none delays
      // another.
      const Duration rank(std::ranges::find(phasing.turns, i) - phasing.turns.begin());
      const Duration in_phase = ends[choice.timer_turn] - 50ns + rank - time_of(i, *choice.primer);
      std::int64_t cycles = 1;
      while (in_phase - cycles * node.timer_period > start - node.period || !cycles_used.insert(cycles).second)
        ++cycles;
      buses[node.bus].nodes.push_back({node.frames[*choice.primer], 1h, in_phase - cycles * node.timer_period});
    }
    return ends.back();
  }

  void run(const Phasing& phasing, Duration bound) {
    std::array<SimulatedSettings, 2> buses{{{.bus = settings_[0]}, {.bus = settings_[1]}}};
    const Duration last_turn = lay_out(phasing, buses);
    Duration first{};
    for (const SimulatedSettings& bus : buses)
      first = std::min(first, std::ranges::min(bus.nodes, {}, &SimulatedSettings::Node::delay).delay);
    for (SimulatedSettings& bus : buses) {
      for (SimulatedSettings::Node& node : bus.nodes) node.delay -= first;
    }
    const Sightings now = simulate(yaml_, last_turn + 2 * bound - first, &buses);
    for (const auto& [key, delays] : now.longest) {
      Delays& longest = seen_.longest[key];
      if (delays.on_bus >= longest.on_bus && std::get<0>(key) != phasing.source) worst_[key] = phasing;
      longest = {std::max(longest.on_bus, delays.on_bus), std::max(longest.end_to_end, delays.end_to_end)};
    }
    for (const std::size_t bus : {0U, 1U}) seen_.high_water[bus] = std::max(seen_.high_water[bus], now.high_water[bus]);
  }

  std::string yaml_;
  const KnownTraffic& traffic_;
  Dice dice_;
  std::array<BusSettings, 2> settings_;
  std::vector<Node> nodes_;
  Sightings seen_;
  std::map<StreamKey, Phasing> worst_;
};

}  // namespace canroute
