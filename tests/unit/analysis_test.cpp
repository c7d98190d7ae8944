// The analysis against the published example, and against the real queues on simulated buses.
#include "analysis/analysis.h"

#include <fmt/core.h>

#include <fstream>

#include "tests/unit/phasing_search.h"

namespace canroute {
namespace {

TEST(ResponseTime, GivesThePublishedExample) {
  const std::array<Demand, 3> set = {{{1ms, 2500us}, {1ms, 3500us}, {1ms, 3500us}}};
  const auto of = [&](std::size_t i) {
    return response_time(set[i], i < 2 ? 1ms : 0ms, std::span(set).first(i), 8us).value_or(Response{}).since_due;
  };
  EXPECT_THAT((std::array{of(0), of(1), of(2)}), ElementsAre(2ms, 3ms, 3500us));
}

TEST(Workload, EqualsTheSumOverItsStreamsWhileTheyComeAndGo) {
  Dice dice(1);
  Workload workload;
  std::vector<Demand> demands;
  for (std::uint32_t step = 1; step <= 300; ++step) {
    if (!demands.empty() && dice.one_in(4)) {
      workload.remove(demands.back());
      demands.pop_back();
    } else {
      // Small numbers, so that windows often end exactly on a step.
      workload.add(
          demands.emplace_back(Demand{1ns * (1 + dice.below(9)), 1ns * (5 + dice.below(50)), 1ns * dice.below(99)}));
    }
    for (int query = 0; query < 20; ++query) {
      const Duration window(1 + dice.below(step));
      Duration sum{};
      for (const Demand& one : demands) sum += (window + one.jitter + one.period - 1ns) / one.period * one.length;
      ASSERT_EQ(workload.work_in(window).count(), sum.count());
    }
  }
}

// A configuration with its bounds. The streams point into the plan.
struct Analysed {
  explicit Analysed(const std::string& yaml, bool offload = false) : plan(plan_of(yaml)) {
    for (RoutePlan& route : plan.routes) route.offload = offload;
    traffic = find_traffic(plan, {});
    analysis = analyze(plan, traffic);
    for (std::size_t i = 0; i < traffic.streams.size(); ++i) {
      Delays& bound = bounds[key_of(traffic.streams[i])];
      bound = {std::max(bound.on_bus, analysis.verdicts[i].on_bus.value_or(0ns)),
               std::max(bound.end_to_end, analysis.verdicts[i].end_to_end.value_or(0ns))};
    }
  }
  [[nodiscard]] bool is_bounded() const {
    return std::ranges::all_of(analysis.verdicts, [](const Verdict& verdict) { return verdict.on_bus.has_value(); });
  }
  // The other nodes' streams get a quarter of the changes.
  void search(PhasingSearch& search, int changes) const {
    for (const MessageStream& stream : traffic.streams)
      search.search_for(stream, bounds.at(key_of(stream)).on_bus, stream.route != nullptr ? changes : changes / 4);
  }
  [[nodiscard]] Texts exceeded_by(const Sightings& seen) const {
    Texts found;
    for (const auto& [key, worst] : seen.longest) {
      const Delays& bound = bounds.at(key);
      if (worst.on_bus <= bound.on_bus && worst.end_to_end <= bound.end_to_end) continue;
      found.push_back(fmt::format("{} on {}: {} of {} ns on the bus, {} of {} ns from end to end",
                                  id_text(std::get<1>(key)), plan.ports[std::get<0>(key)].name, worst.on_bus.count(),
                                  bound.on_bus.count(), worst.end_to_end.count(), bound.end_to_end.count()));
    }
    for (const BusVerdict& bus : analysis.buses) {
      if (std::cmp_greater(seen.high_water[bus.port], bus.queue_needed.value_or(0)))
        found.push_back("the queue of " + plan.ports[bus.port].name);
    }
    return found;
  }

  Plan plan;
  KnownTraffic traffic;
  Analysis analysis;
  std::map<StreamKey, Delays> bounds;
};

TEST(Analysis, BoundsWhatASingleTransmitBufferReallyDoes) {
  std::ifstream file(CANROUTE_CASES "/single-buffer-bound.yaml");
  const std::string yaml(std::istreambuf_iterator<char>(file), {});
  const Analysed system(yaml);
  const StreamKey urgent{1, 0x010, true};

  // 0x700 starts just before 0x020 comes in, and 0x701 and 0x702 each just before the end of a pause.
  std::array<SimulatedSettings, 2> buses;
  const auto add = [&](std::size_t port, std::size_t node, Duration start) {
    const PortTraits& traits = system.plan.ports[port].traits();
    buses[port].bus = traits.bus.value_or(BusSettings{});
    buses[port].nodes.push_back({traits.known_frames[node].frame, traits.known_frames[node].period, start});
    return start + wire_time(traits.known_frames[node].frame, buses[port].bus.rates);
  };
  const Duration first_in = add(0, 1, 0ns);
  add(0, 0, add(0, 2, first_in));
  Duration end = add(1, 0, first_in - 1us);
  for (const std::size_t node : {1U, 2U}) {
    end += wire_time(buses[0].nodes[node - 1].frame, buses[1].bus.rates);
    end = add(1, node, end + BusSettings::kSimulatedReloadTime - 1us);
  }
  const Sightings seen = simulate(yaml, 20ms, &buses);
  EXPECT_GT(seen.longest.at(urgent).on_bus.count(), Duration(6ms).count());
  EXPECT_THAT(system.exceeded_by(seen), IsEmpty());
  EXPECT_LT(system.bounds.at(urgent).end_to_end.count(), Duration(7500us).count());

  buses[1].bus.transmit_buffers = 2;
  EXPECT_LT(simulate(yaml, 20ms, &buses).longest.at(urgent).on_bus.count(), Duration(4320us).count());
}

std::string random_nodes(Dice& dice, std::uint32_t bus, std::int64_t frame_time_us) {
  Texts nodes;
  const std::uint32_t count = 2 + dice.below(8);
  const bool together = dice.one_in(2);
  for (std::uint32_t i = 0; i < count; ++i) {
    Frame frame = dice.frame();
    frame.set_remote(false);
    frame.resize(std::min<std::size_t>(frame.len, 16));
    if (dice.one_in(2)) frame.data.fill(0);  // Many stuff bits.
    frame.id = (dice.below(60) * 32 + i * 2 + bus) << (frame.extended ? 18 : 0);
    const std::int64_t period = frame_time_us * count * (15 + dice.below(60)) / 10;
    nodes.push_back(fmt::format("{{frame: {}, every: {}us, delay: {}us}}", to_text(frame), period,
                                together ? dice.below(3) : dice.below(period)));
  }
  return join(nodes);
}

std::string random_route(Dice& dice, const char* from, const char* to) {
  constexpr std::array kActions = {"forward",
                                   "forward",
                                   "xor_id: 0x400",
                                   "set_length: 8",
                                   "every_nth: 2",
                                   "drop",
                                   "rate_limit: {rate: 1/30ms, per_id: true, burst: 2}",
                                   "cyclic: {every: 25ms, timeout: 1s}",
                                   "cyclic: {every: 25ms, timeout: 1s, immediate: true}",
                                   "emit: {do: {xor_id: 0x200}}"};
  Texts rules;
  for (const char* match : {"{id: 0x000/0x020}", "{data: '00'}", "{format: standard}", "{}"}) {
    const bool keep_order = dice.one_in(4);
    rules.push_back(fmt::format("{{match: {}, keep_order: {}, do: [{}]}}", match, keep_order,
                                kActions[dice.below(kActions.size())]));
  }
  // The analysis assumes that no frame is held back to look for a loop.
  return fmt::format("- {{from: {}, to: {}, detect_loops: false, keep_order: {}, rules: [{}]}}\n", from, to,
                     dice.one_in(6), join(rules));
}

struct RandomSystem {
  explicit RandomSystem(std::uint32_t seed) {
    Dice dice(seed);
    for (const std::uint32_t bus : {0U, 1U}) {
      const std::uint32_t rate = 125U << dice.below(bus == 0 ? 3 : 2);
      const std::uint32_t in_flight = 1 + dice.below(3);
      constexpr std::array kBuffers = {"", "transmit_buffers: 1, ", "transmit_buffers: 2, "};
      const char* buffers = kBuffers[dice.below(kBuffers.size())];
      yaml += fmt::format(
          "  {}: {{type: simulated, bitrate: {}k, data_bitrate: 2M, in_flight: {}, {}queue: {{max_age: 1h}}, nodes: "
          "[{}]}}\n",
          "ab"[bus], rate, in_flight, buffers, random_nodes(dice, bus, bus == 0 ? 900 : 130'000 / rate));
    }
    std::string routes = "routes:\n" + random_route(dice, "a", "b");
    if (dice.one_in(2)) routes += random_route(dice, "b", "a");
    yaml += routes;
    without_buses += routes;
  }

  std::string yaml = "analysis: {processing: 0}\nports:\n";
  std::string without_buses =
      "ports: {a: {type: simulated, queue: {max_age: 1h}}, b: {type: simulated, queue: {max_age: 1h}}}\n";
};

// Of the longest delay seen to the bound.
class Closeness {
 public:
  void add(const Analysed& system, const Sightings& seen) {
    for (const auto& [key, worst] : seen.longest)
      (std::get<2>(key) ? routed_ : others_)
          .insert(to_seconds(worst.on_bus) / to_seconds(system.bounds.at(key).on_bus));
  }
  [[nodiscard]] double routed_median() const { return percentile(routed_, 50); }
  void print(const char* phasing) const {
    for (const auto* ratios : {&others_, &routed_}) {
      fmt::print(
          "Seen over bound, {} phasing, {}: {} streams, 10th percentile {:.2f}, median {:.2f}, 90th percentile {:.2f}, "
          "highest {:.3f}\n",
          phasing, ratios == &routed_ ? "the gateway" : "other nodes", ratios->size(), percentile(*ratios, 10),
          percentile(*ratios, 50), percentile(*ratios, 90), *ratios->rbegin());
    }
  }

 private:
  static double percentile(const std::multiset<double>& ratios, std::ptrdiff_t percent) {
    return *std::next(ratios.begin(), std::ssize(ratios) * percent / 100);
  }
  std::multiset<double> others_;
  std::multiset<double> routed_;
};

// Calls `check` for each of the first so many systems in which every stream has a bound.
template <typename Check>
void for_bounded_systems(int count, bool offload, Check check) {
  for (std::uint32_t seed = 1; count > 0 && !testing::Test::HasFailure(); ++seed) {
    const RandomSystem random(seed);
    const Analysed system(random.yaml, offload);
    if (!system.is_bounded()) continue;
    --count;
    SCOPED_TRACE(random.yaml);
    check(random, system, seed);
  }
}

// bench/analysis.py sets these for a longer search.
int search_setting(const char* name, int usual) {
  const char* text = std::getenv(name);  // NOLINT(concurrency-mt-unsafe): no test changes the environment.
  return text != nullptr ? std::stoi(text) : usual;
}

TEST(Analysis, NoDelayOnSimulatedBusesExceedsItsBoundInRandomSystems) {
  Closeness closeness;
  for_bounded_systems(500, false, [&](const RandomSystem& random, const Analysed& system, std::uint32_t /*seed*/) {
    const Sightings seen = simulate(random.yaml, 1s);
    EXPECT_THAT(system.exceeded_by(seen), IsEmpty());
    closeness.add(system, seen);
  });
  closeness.print("random");
}

TEST(Analysis, TheWorstPhasingThatASearchFindsComesCloseToTheBoundAndNeverExceedsIt) {
  Closeness closeness;
  const int changes = search_setting("CANROUTE_SEARCH_CHANGES", 8);
  for_bounded_systems(search_setting("CANROUTE_SEARCH_SYSTEMS", 60), false,
                      [&](const RandomSystem& random, const Analysed& system, std::uint32_t seed) {
                        PhasingSearch search(random.without_buses, system.plan, system.traffic, seed);
                        system.search(search, changes);
                        EXPECT_THAT(system.exceeded_by(search.seen()), IsEmpty());
                        closeness.add(system, search.seen());
                      });
  closeness.print("searched");
  EXPECT_GE(closeness.routed_median(), 0.7);
}

// A FIFO that takes every frame at once leaves the priority queue nothing to do, as the kernel's forwarding does.
TEST(Analysis, BoundsForOffloadedRoutesHoldWithoutThePriorityQueue) {
  const int changes = search_setting("CANROUTE_SEARCH_CHANGES", 8) / 4;
  for_bounded_systems(search_setting("CANROUTE_SEARCH_SYSTEMS", 60) / 4, true,
                      [&](const RandomSystem& random, const Analysed& system, std::uint32_t seed) {
                        PhasingSearch search(random.without_buses, system.plan, system.traffic, seed);
                        system.search(search, changes);
                        search.set_in_flight(32);
                        system.search(search, changes);
                        EXPECT_THAT(system.exceeded_by(search.seen()), IsEmpty());
                      });
}

}  // namespace
}  // namespace canroute
