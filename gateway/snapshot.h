// A copy of every counter at one instant, taken on the forwarding thread, so that the sums hold exactly.
#pragma once

#include <map>

#include "gateway/latency.h"
#include "gateway/plan.h"
#include "transports/port.h"

namespace canroute {

struct PortCounters {
  std::uint64_t received = 0;
  std::uint64_t unrouted = 0;  // Received on a port that no route takes from.
  std::uint64_t offered = 0;
  std::uint64_t sent = 0;
  std::array<std::uint64_t, kDropReasonNames.size()> dropped{};
  std::uint64_t waiting = 0;  // In a queue, or handed to a link that has not confirmed it yet.
  std::uint64_t high_water = 0;

  [[nodiscard]] std::uint64_t dropped_for(DropReason reason) const { return dropped[static_cast<std::size_t>(reason)]; }
  [[nodiscard]] std::uint64_t dropped_on_the_way_out() const {
    return std::accumulate(dropped.begin(), dropped.begin() + static_cast<int>(DropReason::kRxOverflow),
                           std::uint64_t{0});
  }
  [[nodiscard]] bool add_up() const { return offered == sent + dropped_on_the_way_out() + waiting; }
};

struct BusLoad {
  Duration busy{};
  double recent = 0;
  double peak = 0;
};

struct PortSnapshot {
  std::shared_ptr<const PortPlan> plan;
  std::size_t links = 0;
  PortCounters counters;
  PortCondition condition;
  std::optional<BusLoad> load;
  std::vector<Duration> id_ages;                     // As plan->watched_ids.
  std::vector<std::optional<double>> signal_values;  // As plan->watched_signals.
};

struct RouteCounters {
  std::array<std::uint64_t, kOutcomeNames.size()> outcomes{};
  std::array<std::uint64_t, kIncidentNames.size()> incidents{};
  std::array<std::uint64_t, kMessageEventNames.size()> messages{};
};

// What does not change while a route lives.
struct RouteOutline {
  std::string name;
  std::vector<std::string> from;
  std::vector<std::string> to;
  bool between = false;
  std::vector<std::string> rule_names;
  bool has_messages = false;
};

struct LatencySnapshot {
  std::string port;
  std::string latency_class;
  Latency latency;
};

struct RouteSnapshot {
  std::shared_ptr<const RouteOutline> outline;
  RouteCounters counters;
  std::vector<std::uint64_t> rule_hits;
  std::vector<UserMetric> user_metrics;
  std::vector<LatencySnapshot> latencies;
};

struct Snapshot {
  TimePoint time;
  std::vector<PortSnapshot> ports;
  std::vector<RouteSnapshot> routes;
};

}  // namespace canroute
