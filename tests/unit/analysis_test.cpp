// The analysis against the published example, and against the real queues on simulated buses.
#include "analysis/analysis.h"

#include <fmt/core.h>

#include "tests/unit/rig.h"
#include "transports/simulated/simulated_bus.h"

namespace canroute {
namespace {

TEST(ResponseTime, GivesThePublishedExample) {
  const std::array<Demand, 3> set = {{{1ms, 2500us}, {1ms, 3500us}, {1ms, 3500us}}};
  const auto of = [&](std::size_t i) {
    return response_time(set[i], i < 2 ? 1ms : 0ms, std::span(set).first(i), 8us).value_or(Response{}).since_due;
  };
  EXPECT_THAT((std::array{of(0), of(1), of(2)}), ElementsAre(2ms, 3ms, 3500us));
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
    rules.push_back(fmt::format("{{match: {}, keep_order: {}, do: [{}]}}", match, dice.one_in(4),
                                kActions[dice.below(kActions.size())]));
  }
  // The analysis assumes that no frame is held back to look for a loop.
  return fmt::format("- {{from: {}, to: {}, detect_loops: false, keep_order: {}, rules: [{}]}}\n", from, to,
                     dice.one_in(6), join(rules));
}

std::string random_system(Dice& dice) {
  std::string yaml = "analysis: {processing: 0}\nports:\n";
  for (const std::uint32_t bus : {0U, 1U}) {
    const std::uint32_t rate = 125U << dice.below(bus == 0 ? 3 : 2);
    yaml += fmt::format(
        "  {}: {{type: simulated, bitrate: {}k, data_bitrate: 2M, in_flight: {}, queue: {{max_age: 1h}}, nodes: "
        "[{}]}}\n",
        "ab"[bus], rate, 1 + dice.below(3), random_nodes(dice, bus, bus == 0 ? 900 : 130'000 / rate));
  }
  return yaml + "routes:\n" + random_route(dice, "a", "b") + (dice.one_in(2) ? random_route(dice, "b", "a") : "");
}

struct Worst {
  Duration on_bus{};
  Duration end_to_end{};
};
using StreamKey = std::tuple<std::string, TaggedId, bool>;  // Port, id, from the gateway.

std::map<StreamKey, Worst> simulate(const std::string& yaml, std::map<std::string, std::uint64_t>& high_water) {
  std::map<StreamKey, Worst> seen;
  std::map<std::pair<bool, TimePoint>, TimePoint> ready_by_end;
  Scheduler scheduler;
  KeptJournal journal;
  Gateway gateway(scheduler, journal);
  gateway.install(gateway.prepare(plan_of(yaml), {}, [&](const PortPlan& port) {
    return port.definition.simulate(
        [&, name = port.name](const Frame& frame, TimePoint ready, TimePoint end, bool from_gateway) {
          Worst& worst = seen[{name, frame.tagged_id(), from_gateway}];
          worst.on_bus = std::max(worst.on_bus, end - ready);
          if (!from_gateway) ready_by_end[{name == "a", end}] = ready;
          const auto first_ready = ready_by_end.find({name != "a", ready});
          if (from_gateway && first_ready != ready_by_end.end())
            worst.end_to_end = std::max(worst.end_to_end, end - first_ready->second);
        });
  }));
  scheduler.run_until(TimePoint(1s));
  for (const PortSnapshot& port : gateway.snapshot().ports) high_water[port.plan->name] = port.counters.high_water;
  gateway.install({});
  return seen;
}

std::string spread_of(std::vector<double> ratios) {
  std::ranges::sort(ratios);
  return fmt::format("{} streams: median {:.2f}, 90th percentile {:.2f}, highest {:.2f}", ratios.size(),
                     ratios[ratios.size() / 2], ratios[ratios.size() * 9 / 10], ratios.back());
}

TEST(Analysis, NoDelayOnSimulatedBusesExceedsItsBoundInRandomSystems) {
  std::array<std::vector<double>, 2> ratios;  // Of the longest delay seen to the bound: other nodes, and the gateway.
  for (std::uint32_t seed = 1, systems = 0; systems < 500; ++seed) {
    Dice dice(seed);
    const std::string yaml = random_system(dice);
    Plan plan = plan_of(yaml);
    const KnownTraffic traffic = find_traffic(plan, {});
    const Analysis analysis = analyze(plan, traffic);
    if (std::ranges::any_of(analysis.verdicts, [](const Verdict& verdict) { return !verdict.on_bus; })) continue;
    ++systems;
    std::map<StreamKey, Worst> bounds;
    for (std::size_t i = 0; i < traffic.streams.size(); ++i) {
      const MessageStream& stream = traffic.streams[i];
      Worst& bound = bounds[{plan.ports[stream.port].name, stream.frame.tagged_id(), stream.route != nullptr}];
      bound = {std::max(bound.on_bus, analysis.verdicts[i].on_bus.value_or(0ns)),
               std::max(bound.end_to_end, analysis.verdicts[i].end_to_end.value_or(0ns))};
    }
    std::map<std::string, std::uint64_t> high_water;
    for (const auto& [key, worst] : simulate(yaml, high_water)) {
      ASSERT_LE(worst.on_bus.count(), bounds[key].on_bus.count())
          << std::get<0>(key) << " " << id_text(std::get<1>(key)) << "\n"
          << yaml;
      ASSERT_LE(worst.end_to_end.count(), bounds[key].end_to_end.count()) << yaml;
      ratios[std::get<2>(key) ? 1 : 0].push_back(to_seconds(worst.on_bus) / to_seconds(bounds[key].on_bus));
    }
    for (const BusVerdict& bus : analysis.buses)
      ASSERT_LE(high_water[plan.ports[bus.port].name], bus.queue_needed.value_or(0)) << yaml;
  }
  fmt::print("Seen over bound, other nodes, {}\nSeen over bound, the gateway, {}\n", spread_of(ratios[0]),
             spread_of(ratios[1]));
}

}  // namespace
}  // namespace canroute
