// The JSON view of a report, which the status page and `canroute status` read.
#include <nlohmann/json.hpp>

#include "can/frame_text.h"
#include "monitor/report.h"
#include "text/text.h"

namespace canroute {
namespace {

using Json = nlohmann::ordered_json;

std::string dump(const Json& json) { return json.dump(-1, ' ', false, Json::error_handler_t::replace) + "\n"; }

template <std::size_t Size>
Json by_name(const std::array<std::string_view, Size>& names, const std::array<std::uint64_t, Size>& values) {
  Json json = Json::object();
  for (std::size_t i = 0; i < Size; ++i) json[std::string(names[i])] = values[i];
  return json;
}

Json summary_json(const Latency& times) {
  return {{"count", times.count()}, {"sum_s", times.sum_nanoseconds / 1e9}, {"max_s", to_seconds(times.longest)}};
}

Json port_json(const PortSnapshot& port) {
  const PortPlan& plan = *port.plan;
  const PortCounters& counters = port.counters;
  Json json = {
      {"name", plan.name},
      {"type", plan.type},
      {"address", plan.traits().leads_to},
      {"up", port.links > 0},
      {"waits_for_peers", plan.traits().waits_for_peers},
      {"stalled", port.condition.stalled && port.links > 0},
      {"read_only", plan.read_only},
      {"received", counters.received},
      {"unrouted", counters.unrouted},
      {"offered", counters.offered},
      {"sent", counters.sent},
      {"dropped", by_name(kDropReasonNames, counters.dropped)},
      {"queue", {{"frames", counters.waiting}, {"high_water", counters.high_water}, {"size", plan.queue.size}}}};
  if (port.load)
    json["load"] = {{"bitrate", port.condition.rates.nominal}, {"ratio", port.load->recent}, {"peak", port.load->peak}};
  if (plan.traits().has_trigger) {
    json["recorder"] = {{"triggers", by_name(kTriggerCauseNames, port.condition.triggers)},
                        {"frames", by_name(kRecorderResultNames, port.condition.recorder_frames)}};
  }
  if (port.condition.has_controller) json["resets"] = by_name(kResetCauseNames, port.condition.resets);
  if (port.condition.knows_bus_state) {
    const BusHealth& health = port.condition.health;
    json["bus"] = {{"state", kBusStateNames[static_cast<std::size_t>(health.state)]},
                   {"errors", by_name(kBusErrorNames, health.errors)},
                   {"unflagged_state_reports", port.condition.unflagged_reports}};
    if (health.counters) json["bus"].update({{"tec", health.counters->transmit}, {"rec", health.counters->receive}});
  }
  if (plan.traits().has_peers) {
    json["tunnel"] = {{"protocol", plan.traits().protocol},
                      {"peers", port.links},
                      {"events", by_name(kTunnelEventNames, port.condition.tunnel_events)}};
    if (port.condition.round_trip > 0ns && port.links > 0)
      json["tunnel"]["round_trip_s"] = to_seconds(port.condition.round_trip);
    if (port.arrival_ages.count() > 0) json["tunnel"]["delay"] = summary_json(port.arrival_ages);
    for (const PathCondition& path : port.condition.paths) {
      json["tunnel"]["paths"].push_back({{"name", path.name},
                                         {"up", path.is_up},
                                         {"lost", path.lost},
                                         {"first", path.first},
                                         {"round_trip_s", to_seconds(path.round_trip)}});
    }
  }
  return json;
}

Json isotp_json(const IsoTpCounters& counters) {
  Json json = {{"requests", by_name(kRequestResultNames, counters.requests)},
               {"responses", by_name(kResponseResultNames, counters.responses)},
               {"flow_control_frames", counters.flow_control_frames},
               {"response_time", summary_json(counters.response_time)}};
  for (std::size_t side = 0; side < kIsoTpRoleNames.size(); ++side)
    json["failures"][std::string(kIsoTpRoleNames[side])] = by_name(isotp::kFailureNames, counters.failures[side]);
  return json;
}

Json route_json(const RouteSnapshot& route) {
  const RouteOutline& outline = *route.outline;
  Json json = {{"name", outline.name},
               {"from", outline.from},
               {"to", outline.to},
               {"between", outline.between},
               {"enabled", route.is_on},
               {"results", by_name(kOutcomeNames, route.counters.outcomes)},
               {"events", by_name(kIncidentNames, route.counters.incidents)},
               {"rules", Json::array()},
               {"latency", Json::array()}};
  if (outline.has_messages) json["messages"] = by_name(kMessageEventNames, route.counters.messages);
  if (route.composition) {
    json["composed"] = {{"state", kCompositionStateNames[static_cast<std::size_t>(route.composition->first)]},
                        {"cause", route.composition->second}};
  }
  if (route.isotp) json["isotp"] = isotp_json(*route.isotp);
  for (std::size_t i = 0; i < route.rule_hits.size(); ++i)
    json["rules"].push_back({{"name", outline.rule_names[i]}, {"hits", route.rule_hits[i]}});
  for (const auto& [port, latency_class, latency] : route.latencies) {
    json["latency"].push_back({{"port", port},
                               {"class", latency_class},
                               {"count", latency.count()},
                               {"sum_s", latency.sum_nanoseconds / 1e9},
                               {"max_s", to_seconds(latency.longest)},
                               {"deadlines_missed", latency.deadlines_missed},
                               {"buckets", latency.buckets}});
  }
  return json;
}

Json offload_json(const OffloadReport& offload) {
  return {{"active", offload.is_active},
          {"obstacle", offload.obstacle},
          {"jobs", offload.jobs},
          {"frames", by_name(kJobResultNames, offload.frames)}};
}

Json signals_json(const Message& message, const Frame& frame) {
  Json json = Json::array();
  if (!frame.fd && is_fast_packet(message)) return json;
  message.for_each_value(frame.payload(), [&](const Signal& signal, std::uint64_t bits) {
    const std::string* name = signal.name_of(bits);
    json.push_back({{"name", signal.name},
                    {"value", name != nullptr ? *name : signal.value_text(bits)},
                    {"unit", name != nullptr ? "" : signal.unit}});
    if (const Marker marker = signal.marker_of(bits); marker != Marker::kNone)
      json.back()["marker"] = kMarkerNames[static_cast<std::size_t>(marker)];
  });
  return json;
}

}  // namespace

std::string status_json(const Report& report, bool frames_offered) {
  const ProcessHistory& process = report.process;
  Json json = {{"version", process.version},
               {"uptime_s", to_seconds(report.gateway.time - process.started)},
               {"reloads",
                {{"succeeded", process.reloads_succeeded},
                 {"failed", process.reloads_failed},
                 {"last_failed", process.last_reload_failed},
                 {"last_failure", process.last_reload_failure}}},
               {"frames_offered", frames_offered},
               {"latency_bounds_s", Json::array()},
               {"ports", Json::array()},
               {"routes", Json::array()}};
  for (const Duration bound : Latency::kBounds) json["latency_bounds_s"].push_back(to_seconds(bound));
  for (const PortSnapshot& port : report.gateway.ports) json["ports"].push_back(port_json(port));
  for (const RouteSnapshot& route : report.gateway.routes) {
    Json& entry = json["routes"].emplace_back(route_json(route));
    const auto offload = report.offloads.find(route.outline->name);
    if (offload != report.offloads.end()) entry["offload"] = offload_json(offload->second);
  }
  return dump(json);
}

std::string traffic_json(Traffic traffic, const Database* database) {
  std::ranges::sort(traffic.rows, {}, [](const TrafficRow& row) { return std::pair(row.frame.tagged_id(), row.sent); });
  Json json = {{"unlisted_frames", traffic.unlisted}, {"ids", Json::array()}};
  for (const TrafficRow& row : traffic.rows) {
    Json entry = {{"id", id_text(row.frame.tagged_id())},
                  {"direction", row.sent ? "out" : "in"},
                  {"count", row.count},
                  {"period_s", to_seconds(row.period)},
                  {"age_s", to_seconds(traffic.time - row.last_seen)},
                  {"frame", to_text(row.frame)},
                  {"data", row.frame.remote ? "remote" : to_hex(row.frame.payload(), " ")}};
    if (const Message* message = database != nullptr ? database->find(row.frame.tagged_id()) : nullptr) {
      entry.update({{"message", message->name}, {"signals", signals_json(*message, row.frame)}});
    }
    json["ids"].push_back(std::move(entry));
  }
  return dump(json);
}

}  // namespace canroute
