// The cost of one frame inside the gateway, with its counters on: route, rewrite, queue, and hand to a link.
#include <benchmark/benchmark.h>
#include <fmt/core.h>
#include <unistd.h>

#include <fstream>
#include <random>

#include "can/frame_text.h"
#include "config/configuration.h"
#include "gateway/gateway.h"

namespace canroute {
namespace {

constexpr std::size_t kBenchBatch = 32;

// Takes up to `allowance` frames, and does nothing with them.
struct SinkPort final : Port, Link {
  void start(PortHost& host) override {
    for (auto& backlog : backlogs) backlog = host.open(*this);
  }
  void stop() override { backlogs.clear(); }
  std::optional<DropReason> refusal(const Frame& /*frame*/) override { return std::nullopt; }
  bool transmit(Backlog& backlog) override {
    for (std::size_t i = 0; i < allowance && backlog.size() > 0; ++i) backlog.sent(*backlog.take(), TimePoint(20us));
    return false;
  }
  std::vector<std::unique_ptr<Backlog>> backlogs;
  std::size_t allowance = SIZE_MAX;
};

class Bench final : Journal {
 public:
  struct Whole {
    std::string configuration;
  };
  explicit Bench(const std::string& rules, std::size_t peers = 1, const std::string& keys = "")
      : Bench(Whole{"ports: {a: {type: simulated}, b: {type: simulated" + keys +
                    "}}\nroutes:\n- from: a\n  to: b\n  rules:\n" + rules},
              peers) {}
  explicit Bench(const Whole& whole, std::size_t peers = 1) {
    ConfigurationFile file(whole.configuration, "bench", "");
    gateway_.set_lists_traffic(true);
    gateway_.install(gateway_.prepare(file.read().value().plan, {}, [&](const PortPlan& plan) {
      auto port = std::make_unique<SinkPort>();
      port->backlogs.resize(plan.name == "b" ? peers : 1);
      if (plan.name == "b") sink = port.get();
      return port;
    }));
  }
  ~Bench() override { gateway_.install({}); }

  void know_bit_rates() {
    for (const char* name : {"a", "b"}) gateway_.find_port(name)->condition().rates = {500'000};
  }

  void feed(std::span<const Frame> frames) {
    PortState& port = *gateway_.find_port("a");
    for (const Frame& frame : frames) port.received(frame, {}, nullptr);
    scheduler_.run_due();
  }

  // The time that it reports is for one frame. bench/instructions.py counts what runs in here.
  [[gnu::noinline]] void run(benchmark::State& state, const std::vector<Frame>& frames) {
    for (std::size_t next = 0; state.KeepRunningBatch(kBenchBatch); next = (next + kBenchBatch) % frames.size()) {
      feed(std::span(frames).subspan(next, kBenchBatch));
    }
    report(state);
  }

  // The time is for one periodic frame. Its sources are heard again now and then.
  [[gnu::noinline]] void run_periodic(benchmark::State& state, const Frame& source) {
    for (std::size_t count = 0; state.KeepRunning(); ++count) {
      for (const char* name : {"a", "c"}) {
        if (count % 100'000 == 0) gateway_.find_port(name)->received(source, scheduler_.now(), nullptr);
      }
      scheduler_.run_until(scheduler_.now() + 1ms);
    }
    report(state);
  }

  SinkPort* sink = nullptr;

 private:
  void report(benchmark::State& state) const {
    if (gateway_.find_port("b")->counters().sent < static_cast<std::uint64_t>(state.iterations()))
      state.SkipWithError("frames were lost");
    static double frames_fed = 0;  // By the whole process, since callgrind sees the trial runs too.
    state.counters["frames_fed"] = frames_fed += static_cast<double>(state.iterations());
  }
  void write(Severity /*severity*/, std::string /*text*/) override {}
  Scheduler scheduler_;
  Gateway gateway_{scheduler_, *this};
};

TaggedId id_of_rule(std::size_t rule, bool extended) {
  return static_cast<TaggedId>(extended ? kExtendedTag | (0x1000 + rule * 7919) : rule % 2048);
}

// A bus carries a few hundred ids, however many rules there are. These are drawn from all of the rules.
std::vector<Frame> bus_traffic(std::size_t rules, bool extended, std::size_t count = 1024) {
  std::mt19937 dice(1);  // NOLINT(cert-msc32-c,cert-msc51-cpp): every run gets the same frames.
  std::vector<TaggedId> ids(200);
  for (TaggedId& id : ids) id = id_of_rule(dice() % rules, extended);
  std::vector<Frame> frames(count, Frame{.len = 8});
  for (Frame& frame : frames) {
    frame.set_tagged_id(ids[dice() % ids.size()]);
    for (std::uint8_t& byte : frame.payload()) byte = static_cast<std::uint8_t>(dice());
  }
  return frames;
}

void rewrite(benchmark::State& state, bool extended, bool with_bus_load) {
  const auto count = static_cast<std::size_t>(state.range(0));
  std::string rules;
  for (std::size_t i = 0; i < count; ++i) {
    rules += fmt::format("  - {{match: {{id: {}}}, do: [set_id: {}, set_byte: {{index: 0, value: 1}}]}}\n",
                         id_text(id_of_rule(i, extended)), id_text(id_of_rule(i + 1, extended)));
  }
  Bench bench(rules);
  if (with_bus_load) bench.know_bit_rates();
  bench.run(state, bus_traffic(count, extended));
}
BENCHMARK_CAPTURE(rewrite, standard, false, false)->Arg(10)->Arg(1000);
BENCHMARK_CAPTURE(rewrite, extended, true, false)->Arg(10)->Arg(1000)->Arg(10'000);
BENCHMARK_CAPTURE(rewrite, with_bus_load, false, true)->Arg(1000);

void lua(benchmark::State& state) {
  Bench("  - do: {lua: 'function on_frame(f) if f.id ~= 0x7FF then f:set_byte(0, f:byte(1) ~ 0xFF) end end'}")
      .run(state, bus_traffic(1000, false));
}
BENCHMARK(lua);

// One message of 8 signals, each an expression over two sources.
void composed_message(benchmark::State& state) {
  const std::filesystem::path dbc = std::filesystem::temp_directory_path() / fmt::format("canroute-{}.dbc", getpid());
  std::string database = "BO_ 256 M: 8 X\n";
  std::string signals;
  for (int i = 0; i < 8; ++i) {
    database += fmt::format(" SG_ S{} : {}|8@1+ (0.5,0) [0|120] \"\" X\n", i, 8 * i);
    signals += fmt::format(i % 2 == 0 ? fmt::runtime("    S{0}: (a.M.S{0} + c.M.S{0}) / 2\n")
                                      : fmt::runtime("    S{0}: min(a.M.S{0}, c.M.S{0})\n"),
                           i);
  }
  std::ofstream(dbc) << database;
  Bench bench(
      Bench::Whole{fmt::format("ports: {{a: &port {{type: simulated, dbc: {}}}, b: *port, c: *port}}\n"
                               "periodic:\n- to: b\n  every: 1ms\n  timeout: 1h\n  message: M\n  signals:\n{}",
                               dbc.string(), signals)});
  std::filesystem::remove(dbc);
  bench.run_periodic(state, parse_frame("100#0102030405060708"));
}
BENCHMARK(composed_message);

void queue_depth(benchmark::State& state) {
  Bench bench("  - do: forward", 1, ", queue: {size: 200000}");
  bench.sink->allowance = 0;
  bench.feed(bus_traffic(1000, false, static_cast<std::size_t>(state.range(0))));
  bench.sink->allowance = kBenchBatch;
  bench.run(state, bus_traffic(1000, false));
}
BENCHMARK(queue_depth)->Arg(1000)->Arg(10'000)->Arg(100'000);

void peers(benchmark::State& state) {
  Bench("  - do: forward", static_cast<std::size_t>(state.range(0))).run(state, bus_traffic(1000, false));
}
BENCHMARK(peers)->Arg(1)->Arg(10)->Arg(100);

}  // namespace
}  // namespace canroute
