// Formats a Report as Prometheus metrics. Every label value comes from the configuration or from a fixed list, so
// traffic from a bus or a peer cannot add a series. docs/metrics.md lists the metrics.
#include <prometheus/collectable.h>
#include <prometheus/metric_family.h>
#include <prometheus/text_serializer.h>
#include <sys/resource.h>
#include <unistd.h>

#include <filesystem>
#include <fstream>
#include <limits>

#include "can/frame_text.h"
#include "monitor/report.h"

namespace canroute {
namespace {

using prometheus::MetricType;
using Labels = std::vector<prometheus::ClientMetric::Label>;

Labels with(Labels labels, std::string name, std::string_view value) {
  labels.push_back({std::move(name), std::string(value)});
  return labels;
}

class Families {
 public:
  template <typename Number>
  void counter(const char* name, const char* help, const Labels& labels, Number value) {
    add(name, help, MetricType::Counter, labels).counter.value = static_cast<double>(value);
  }
  template <typename Number>
  void gauge(const char* name, const char* help, const Labels& labels, Number value) {
    add(name, help, MetricType::Gauge, labels).gauge.value = static_cast<double>(value);
  }
  template <std::size_t Size>
  void counters(const char* name, const char* help, const Labels& labels, const char* label,
                const std::array<std::string_view, Size>& kinds, const std::array<std::uint64_t, Size>& values) {
    for (std::size_t i = 0; i < Size; ++i) counter(name, help, with(labels, label, kinds[i]), values[i]);
  }
  void histogram(const char* name, const char* help, const Labels& labels, const Latency& latency) {
    auto& histogram = add(name, help, MetricType::Histogram, labels).histogram;
    histogram.sample_sum = latency.sum_nanoseconds / 1e9;
    for (std::size_t i = 0; i < latency.buckets.size(); ++i) {
      histogram.sample_count += latency.buckets[i];
      histogram.bucket.push_back({histogram.sample_count, i < Latency::kBounds.size()
                                                              ? to_seconds(Latency::kBounds[i])
                                                              : std::numeric_limits<double>::infinity()});
    }
  }
  std::vector<prometheus::MetricFamily> take() { return std::move(families_); }

 private:
  prometheus::ClientMetric& add(const char* name, const char* help, MetricType type, const Labels& labels) {
    const auto [place, is_new] = places_.emplace(name, families_.size());
    if (is_new) families_.push_back({name, help, type, {}});
    auto& metric = families_[place->second].metric.emplace_back();
    metric.label = labels;
    return metric;
  }

  std::vector<prometheus::MetricFamily> families_;
  std::map<std::string_view, std::size_t> places_;
};

void add_bus(Families& out, const PortSnapshot& port, const Labels& labels) {
  if (port.load) {
    out.gauge("canroute_bus_bitrate", "The nominal bit rate, in bit/s.", labels, port.condition.rates.nominal);
    out.counter("canroute_bus_busy_seconds_total", "Wire time of all frames, in both directions.", labels,
                to_seconds(port.load->busy));
    out.gauge("canroute_bus_load_ratio", "Bus load over the last second.", labels, port.load->recent);
    out.gauge("canroute_bus_load_peak_ratio", "Bus load in the busiest 100 ms of the last minute.", labels,
              port.load->peak);
  }
  if (port.condition.has_controller) {
    out.counters("canroute_link_resets_total",
                 "Times that the gateway restarted the controller or reopened its channel.", labels, "cause",
                 kResetCauseNames, port.condition.resets);
  }
  if (!port.condition.knows_bus_state) return;
  out.counter("canroute_unflagged_state_reports_total",
              "Data frames recognised as a PCAN-USB's error state report, and not routed.", labels,
              port.condition.unflagged_reports);
  const BusHealth& health = port.condition.health;
  for (std::size_t i = 0; i < kBusStateNames.size(); ++i) {
    out.gauge("canroute_bus_state", "1 for the controller's current state.", with(labels, "state", kBusStateNames[i]),
              static_cast<std::size_t>(health.state) == i);
  }
  if (health.counters) {
    for (const auto& [direction, count] :
         {std::pair{"tx", health.counters->transmit}, {"rx", health.counters->receive}}) {
      out.gauge("canroute_bus_error_counter", "The controller's transmit and receive error counters (TEC and REC).",
                with(labels, "direction", direction), count);
    }
  }
  out.counters("canroute_bus_errors_total", "Errors that the controller reported.", labels, "kind", kBusErrorNames,
               health.errors);
}

void add_tunnel(Families& out, const PortSnapshot& port, const Labels& labels) {
  out.gauge("canroute_tunnel_peers", "The number of peers that frames are sent to.", labels, port.links);
  out.counters("canroute_tunnel_events_total",
               "Datagrams lost, repeated and reordered; peers refused and connected; input skipped.", labels, "event",
               kTunnelEventNames, port.condition.tunnel_events);
  if (port.condition.round_trip > 0ns && port.links > 0) {
    out.gauge("canroute_tunnel_round_trip_seconds", "Round-trip time to the slowest peer.", labels,
              to_seconds(port.condition.round_trip));
  }
  if (port.arrival_ages.count() > 0) {
    out.histogram("canroute_tunnel_delay_seconds",
                  "Time from the receive timestamp at the first gateway to the arrival here.", labels,
                  port.arrival_ages);
  }
  if (const auto& error = port.condition.clock_error; error && port.links > 0)
    out.gauge("canroute_tunnel_clock_error_seconds", "The largest possible error in a frame's age.", labels,
              to_seconds(*error));
  for (const PathCondition& path : port.condition.paths) {
    const Labels own = with(labels, "path", path.name);
    out.gauge("canroute_path_up", "1 while packets arrive on this redundant path.", own, path.is_up);
    out.counter("canroute_path_lost_total", "Packets that were sent on the path and did not arrive.", own, path.lost);
    out.counter("canroute_path_first_total", "Packets of frames that arrived on this path before any other.", own,
                path.first);
    if (path.round_trip > 0ns)
      out.gauge("canroute_path_round_trip_seconds", "Round-trip time of the path.", own, to_seconds(path.round_trip));
  }
}

void add_port(Families& out, const PortSnapshot& port) {
  const PortPlan& plan = *port.plan;
  const PortCounters& counters = port.counters;
  const Labels labels = {{"port", plan.name}};
  out.gauge("canroute_port_info", "The type of each port.",
            with(with(labels, "type", plan.type), "waits_for_peers", plan.traits().waits_for_peers ? "true" : "false"),
            1);
  out.gauge("canroute_port_up", "1 while the port's bus is up or the port has a peer.", labels, port.links > 0);
  out.gauge("canroute_port_stalled", "1 while the port cannot send, or its frames are not confirmed.", labels,
            port.condition.stalled && port.links > 0);
  out.counter("canroute_frames_received_total", "Frames received.", labels, counters.received);
  out.counter("canroute_frames_unrouted_total", "Frames received on a port that is not the source of any route.",
              labels, counters.unrouted);
  out.counter("canroute_frames_offered_total",
              "Frames routed to the port. A frame for several peers counts once for each peer.", labels,
              counters.offered);
  out.counter("canroute_frames_sent_total", "Frames sent.", labels, counters.sent);
  out.counters("canroute_frames_dropped_total", "Frames dropped while receiving or sending, by reason.", labels,
               "reason", kDropReasonNames, counters.dropped);
  out.gauge("canroute_queue_frames", "Frames in the transmit queue or in flight.", labels, counters.waiting);
  out.gauge("canroute_queue_high_water_frames", "The most frames that have waited at once.", labels,
            counters.high_water);
  out.gauge("canroute_queue_capacity_frames", "The capacity of each of the port's transmit queues.", labels,
            plan.queue.size);
  add_bus(out, port, labels);
  if (plan.traits().has_trigger) {
    out.counters("canroute_recorder_triggers_total", "Triggers of a flight recorder.", labels, "cause",
                 kTriggerCauseNames, port.condition.triggers);
    out.counters("canroute_recorder_frames_total", "Frames that have left a flight recorder's memory, by result.",
                 labels, "result", kRecorderResultNames, port.condition.recorder_frames);
  }
  if (plan.traits().has_peers) add_tunnel(out, port, labels);
  for (std::size_t i = 0; i < port.id_ages.size(); ++i) {
    out.gauge("canroute_id_age_seconds", "Time since a watched id was last received.",
              with(labels, "id", id_text(plan.watched_ids[i])), to_seconds(port.id_ages[i]));
  }
  for (std::size_t i = 0; i < port.signal_readings.size(); ++i) {
    const SignalSource& watched = plan.watched_signals[i];
    const auto& reading = port.signal_readings[i];
    if (!reading || watched.signal.marker_of(reading->bits) != Marker::kNone) continue;
    Labels own = with(with(labels, "message", watched.message), "signal", watched.signal.name);
    if (watched.is_sender_named) own = with(own, "source", "0x" + to_hex(std::array{reading->sender}));
    out.gauge("canroute_signal_value", "The latest physical value of a watched signal.", own,
              watched.signal.physical(reading->bits));
  }
}

void add_isotp(Families& out, const IsoTpCounters& counters, const Labels& labels) {
  out.counters("canroute_isotp_requests_total", "Diagnostic requests, by the result of the rules.", labels, "result",
               kRequestResultNames, counters.requests);
  out.counters("canroute_isotp_responses_total", "Diagnostic responses from ECUs and from the gateway.", labels,
               "result", kResponseResultNames, counters.responses);
  for (std::size_t side = 0; side < kIsoTpRoleNames.size(); ++side) {
    out.counters("canroute_isotp_failures_total", "Failed ISO-TP transfers, and frames that belong to no transfer.",
                 with(labels, "side", kIsoTpRoleNames[side]), "reason", isotp::kFailureNames, counters.failures[side]);
  }
  out.counter("canroute_isotp_flow_control_frames_total", "Flow control frames that the gateway followed.", labels,
              counters.flow_control_frames);
  out.histogram("canroute_isotp_response_seconds", "Time from a complete request to the ECU's final response.", labels,
                counters.response_time);
}

void add_route(Families& out, const RouteSnapshot& route) {
  const Labels labels = {{"route", route.outline->name}};
  out.gauge("canroute_route_enabled", "1 while the route is switched on.", labels, route.is_on);
  out.counters("canroute_route_frames_total", "Frames that a route has processed, by result.", labels, "result",
               kOutcomeNames, route.counters.outcomes);
  out.counters("canroute_route_events_total", "Frames generated, values saturated, Lua errors and the like.", labels,
               "event", kIncidentNames, route.counters.incidents);
  if (route.outline->has_messages) {
    out.counters("canroute_route_messages_total", "Multi-frame messages, by event.", labels, "event",
                 kMessageEventNames, route.counters.messages);
  }
  for (std::size_t i = 0; route.composition && i < kCompositionStateNames.size(); ++i) {
    out.gauge("canroute_composed_state", "1 for the current state of a composed message.",
              with(labels, "state", kCompositionStateNames[i]),
              static_cast<std::size_t>(route.composition->first) == i);
  }
  if (route.isotp) add_isotp(out, *route.isotp, labels);
  for (std::size_t i = 0; i < route.rule_hits.size(); ++i) {
    out.counter("canroute_rule_hits_total", "Frames that a rule matched.",
                with(labels, "rule", route.outline->rule_names[i]), route.rule_hits[i]);
  }
  for (const LatencySnapshot& entry : route.latencies) {
    Labels own = with(labels, "port", entry.port);
    if (!entry.latency_class.empty()) own = with(own, "class", entry.latency_class);
    out.histogram("canroute_latency_seconds",
                  "Time from the kernel's receive timestamp to the transmit echo, or to the write if there is no echo.",
                  own, entry.latency);
    out.counter("canroute_deadline_missed_total", "Frames sent after their rule's deadline, or never sent.", own,
                entry.latency.deadlines_missed);
  }
  // If several scripts of a route use the same metric name, they share one series.
  std::map<std::pair<bool, std::string>, double> user_metrics;
  for (const UserMetric& metric : route.user_metrics) {
    double& value = user_metrics[{metric.is_counter, metric.name}];
    value = (metric.is_counter ? value : 0) + metric.value;
  }
  for (const auto& [key, value] : user_metrics) {
    if (key.first)
      out.counter("canroute_script_count_total", "Counters defined by Lua scripts.", with(labels, "name", key.second),
                  value);
    if (!key.first)
      out.gauge("canroute_script_value", "Gauges defined by Lua scripts.", with(labels, "name", key.second), value);
  }
}

void add_offload(Families& out, const std::string& route, const OffloadReport& offload) {
  const Labels labels = {{"route", route}};
  out.gauge("canroute_offload_active", "1 while the kernel forwards all of an offloaded route.", labels,
            offload.is_active);
  out.counters("canroute_offload_frames_total", "The counters of an offloaded route's can-gw jobs.", labels, "result",
               kJobResultNames, offload.frames);
}

void add_process(Families& out, const ProcessHistory& process) {
  out.gauge("canroute_build_info", "The program's version.", {{"version", process.version}}, 1);
  out.counters<2>("canroute_reloads_total", "Reloads of the configuration.", {}, "result", {"success", "failure"},
                  {process.reloads_succeeded, process.reloads_failed});
  out.gauge("canroute_last_reload_successful",
            "0 if the last reload failed, so that the old configuration is still in use.", {},
            !process.last_reload_failed);
  out.gauge("process_start_time_seconds", "Start time of the process, in seconds since 1970.", {},
            to_seconds(process.started.time_since_epoch() + unix_offset()));
  timespec used{};
  clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &used);
  out.counter("process_cpu_seconds_total", "User and system processor time.", {},
              to_seconds(std::chrono::seconds(used.tv_sec) + Duration(used.tv_nsec)));
  long pages = 0;
  if (std::ifstream("/proc/self/statm") >> pages >> pages) {
    out.gauge("process_resident_memory_bytes", "Resident memory.", {}, pages * sysconf(_SC_PAGESIZE));
  }
  std::error_code no_proc;
  const auto listed = std::distance(std::filesystem::directory_iterator("/proc/self/fd", no_proc), {});
  // Subtract the descriptor that lists the directory.
  if (!no_proc) out.gauge("process_open_fds", "Open file descriptors.", {}, listed - 1);
  rlimit limit{};
  if (getrlimit(RLIMIT_NOFILE, &limit) == 0)
    out.gauge("process_max_fds", "The limit on file descriptors.", {}, limit.rlim_cur);
}

class ReportCollectable final : public prometheus::Collectable {
 public:
  explicit ReportCollectable(const Report& report) : report_(report) {}

  [[nodiscard]] std::vector<prometheus::MetricFamily> Collect() const override {
    Families out;
    for (const PortSnapshot& port : report_.gateway.ports) add_port(out, port);
    for (const RouteSnapshot& route : report_.gateway.routes) add_route(out, route);
    for (const auto& [route, offload] : report_.offloads) add_offload(out, route, offload);
    add_process(out, report_.process);
    return out.take();
  }

 private:
  const Report& report_;
};

}  // namespace

std::string metrics_text(const Report& report) {
  return prometheus::TextSerializer().Serialize(ReportCollectable(report).Collect());
}

}  // namespace canroute
