// A copy of every counter. Each port is copied at one instant on the forwarding thread, so that its sums hold exactly.
#pragma once

#include <map>

#include "gateway/latency.h"
#include "gateway/plan.h"
#include "transports/port.h"

namespace canroute {

struct PortCounters {
  std::uint64_t received = 0;
  std::uint64_t unrouted = 0;  // Received on a port that is not the source of any route.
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
  std::vector<Duration> id_ages;                        // One for each of plan->watched_ids.
  std::vector<std::optional<Reading>> signal_readings;  // One for each of plan->watched_signals.
  Latency arrival_ages;                                 // For frames whose age the sending peer reported.
};

struct RouteCounters {
  std::array<std::uint64_t, kOutcomeNames.size()> outcomes{};
  std::array<std::uint64_t, kIncidentNames.size()> incidents{};
  std::array<std::uint64_t, kMessageEventNames.size()> messages{};
};

enum class RequestResult : std::uint8_t { kForwarded, kRefused, kAnswered };
inline constexpr std::array<std::string_view, 3> kRequestResultNames = {"forwarded", "refused", "answered"};
// The last two are responses that the gateway has made itself.
enum class ResponseResult : std::uint8_t { kForwarded, kRefused, kUnasked, kPending, kGenerated };
inline constexpr std::array<std::string_view, 5> kResponseResultNames = {"forwarded", "refused", "unasked", "pending",
                                                                         "generated"};
enum class IsoTpRole : std::uint8_t { kClient, kServer };
inline constexpr std::array<std::string_view, 2> kIsoTpRoleNames = {"client", "server"};

struct IsoTpCounters {
  std::array<std::uint64_t, kRequestResultNames.size()> requests{};
  std::array<std::uint64_t, kResponseResultNames.size()> responses{};
  std::array<std::array<std::uint64_t, isotp::kFailureNames.size()>, kIsoTpRoleNames.size()> failures{};
  std::uint64_t flow_control_frames = 0;  // Received. Every other frame counts in the route's outcomes.
  Latency response_time;
};

// The facts about a route that never change during its lifetime.
struct RouteOutline {
  std::string name;
  std::vector<std::string> from;
  std::vector<std::string> to;
  bool between = false;
  std::vector<std::string> rule_names;
  bool has_messages = false;
  bool is_diagnostic = false;
  bool is_offloaded = false;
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
  std::shared_ptr<const IsoTpCounters> isotp;                           // Null unless this is an entry of "isotp".
  std::optional<std::pair<CompositionState, std::string>> composition;  // The state and, unless it is live, the cause.
  bool is_on = true;
};

struct Snapshot {
  TimePoint time;
  std::vector<PortSnapshot> ports;
  std::vector<RouteSnapshot> routes;
};

}  // namespace canroute
