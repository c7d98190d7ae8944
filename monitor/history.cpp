#include "monitor/history.h"

#include <nlohmann/json.hpp>

#include "monitor/ask.h"

namespace canroute {
namespace {

constexpr std::size_t kMaxHistograms = 2048;  // A limit, because copying histograms delays the forwarding thread.

}  // namespace

// The values that the forwarding thread copies. The vectors are sized in advance, so that it does not allocate.
struct History::Copies {
  std::vector<std::pair<PortState*, std::optional<double>>> loads;
  std::vector<std::pair<const Latency*, Latency>> latencies;
};

std::optional<Duration> percentile_99(const Latency& before, const Latency& now) {
  if (now.count() <= before.count()) return std::nullopt;
  double rank = 0.99 * static_cast<double>(now.count() - before.count());
  Duration lower{};
  for (std::size_t i = 0; i < Latency::kBounds.size(); lower = Latency::kBounds[i++]) {
    const auto count = static_cast<double>(now.buckets[i] - before.buckets[i]);
    const Duration upper = std::min(Latency::kBounds[i], now.longest);
    if (count >= rank) return lower + std::chrono::duration_cast<Duration>((upper - lower) * (rank / count));
    rank -= count;
  }
  return now.longest;
}

History::History(ControlLoop& control, EventLoop& forwarding, const Setup& setup, TimePoint started)
    : forwarding_(forwarding), setup_(setup), started_(started), timer_(control, [this] { take_sample(); }) {
  timer_.after(0s);
}

void History::take_sample() {
  timer_.after(kPeriod);
  const auto copies = std::make_shared<Copies>();
  std::vector<std::string> names;
  for (const auto& port : setup_.ports) {
    copies->loads.emplace_back(port.get(), std::nullopt);
    port->for_each_latency([&](const std::string& route, const std::string& latency_class, const Latency& latency) {
      if (names.size() == kMaxHistograms) return;
      names.push_back(route + " → " + port->plan().name + (latency_class.empty() ? "" : ", " + latency_class));
      copies->latencies.emplace_back(&latency, Latency{});
    });
  }
  // The pointers stay valid even if this task runs after its timeout: a reload that removes a port is queued behind it.
  const auto answered = ask(forwarding_, [copies] {
    for (auto& [port, load] : copies->loads) load = port->recent_load();
    for (auto& [original, copy] : copies->latencies) copy = *original;
    return true;
  });
  if (answered) add_sample(*copies, names);
}

void History::add_sample(const Copies& copies, const std::vector<std::string>& latency_names) {
  Sample sample{to_seconds(Clock::now() - started_)};
  for (const auto& [port, load] : copies.loads) {
    if (load) sample.loads.emplace_back(port->plan().name, *load);
  }
  std::map<std::string, Latency> latencies;
  for (std::size_t i = 0; i < latency_names.size(); ++i) {
    const Latency& now = latencies[latency_names[i]] = copies.latencies[i].second;
    const auto value = samples_.empty() ? std::nullopt : percentile_99(latencies_before_[latency_names[i]], now);
    if (value) sample.latencies.emplace_back(latency_names[i], to_seconds(*value));
  }
  latencies_before_ = std::move(latencies);
  for (Values* values : {&sample.loads, &sample.latencies}) {
    std::ranges::stable_sort(*values, std::greater(), &Values::value_type::second);
    values->resize(std::min(values->size(), kMaxSeries));
    values->shrink_to_fit();
  }
  if (std::ssize(samples_) > kSpan / kPeriod) samples_.pop_front();
  samples_.push_back(std::move(sample));
}

std::string History::json(double after) const {
  nlohmann::json samples = nlohmann::json::array();
  for (const Sample& sample : samples_) {
    if (sample.uptime > after)
      samples.push_back({{"uptime_s", sample.uptime},
                         {"load", std::map(sample.loads.begin(), sample.loads.end())},
                         {"latency_p99_s", std::map(sample.latencies.begin(), sample.latencies.end())}});
  }
  return nlohmann::json{{"samples", samples}}.dump(-1, ' ', false, nlohmann::json::error_handler_t::replace) + "\n";
}

}  // namespace canroute
