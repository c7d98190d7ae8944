// Implements Observations, which collects the frames of a recording by port and id.
#include "analysis/analysis.h"

namespace canroute {

void Observations::look_for_messages(const Plan& plan) {
  for (const RoutePlan& route : plan.routes) {
    if (!route.multi_frame) continue;
    for (const std::string& port : route.from) frames_.try_emplace(port);
  }
}

void Observations::add(const std::string& port, Duration time, const Frame& frame) {
  if (frame.error) return;
  if (const auto kept = frames_.find(port); kept != frames_.end() && j1939::is_classic_data(frame)) {
    Sighting& sighting = kept->second.emplace_back(Sighting{time, frame.id, frame.len, {}});
    std::ranges::copy(frame.payload(), sighting.data.begin());
  }
  Series& series = series_[port][arbitration_key(frame)];
  constexpr BitRates kAnyRates{500'000, 2'000'000};
  const auto cost = [&](const Frame& one) { return wire_time(worst_case_bits(one), kAnyRates); };
  series.length_varies = series.length_varies || (!series.times.empty() && cost(frame) != cost(series.longest));
  if (series.times.empty() || cost(frame) > cost(series.longest)) series.longest = frame;
  series.times.push_back(time);
}

}  // namespace canroute
