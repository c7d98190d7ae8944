// `canroute analyze`: runs the worst-case analysis, and prints its result as tables or as JSON.
#include <fmt/core.h>

#include <nlohmann/json.hpp>
#include <numeric>

#include "analysis/analysis.h"
#include "can/frame_text.h"
#include "cli/loading.h"
#include "cli/terminal.h"
#include "config/files.h"
#include "text/text.h"

namespace canroute {
namespace {

using Findings = nlohmann::ordered_json;

// Rounds up, because these times are upper bounds.
Findings microseconds(std::optional<Duration> time) {
  return time ? Findings(std::chrono::ceil<std::chrono::microseconds>(*time).count()) : Findings();
}
Findings unless_zero(Duration time) { return time > 0ns ? microseconds(time) : Findings(); }

Findings message_findings(const Plan& plan, const KnownTraffic& traffic, const MessageStream& stream,
                          const Verdict& verdict) {
  Findings json = {{"port", plan.ports[stream.port].name},
                   {"id", id_text(stream.frame.tagged_id())},
                   {"worst_case_us", microseconds(verdict.on_bus)},
                   {"name", stream.name},
                   {"length", stream.frame.len},
                   {"period_us", unless_zero(stream.period)},
                   {"deadline_us", unless_zero(verdict.deadline)},
                   {"conditional", verdict.conditional},
                   {"missed", verdict.missed}};
  if (stream.route != nullptr) {
    json.update({{"route", stream.route->name},
                 {"rule", stream.rule->name},
                 {"in_gateway_us", microseconds(verdict.in_gateway)},
                 {"end_to_end_us", microseconds(verdict.end_to_end)}});
  }
  if (stream.source) {
    const MessageStream& source = traffic.streams[*stream.source];
    json.update({{"from_port", plan.ports[source.port].name}, {"from_id", id_text(source.frame.tagged_id())}});
  }
  if (verdict.missed) json.update({{"cause", verdict.cause}, {"help", verdict.help}});
  return json;
}

Findings findings_of(const Plan& plan, const KnownTraffic& traffic, const Analysis& analysis) {
  Findings json = {{"passes", analysis.passes()},
                   {"allowances",
                    {{"processing_us", microseconds(plan.allowances.processing)},
                     {"tunnel_us", microseconds(plan.allowances.tunnel)}}},
                   {"buses", Findings::array()},
                   {"messages", Findings::array()},
                   {"unbounded", Findings::array()}};
  for (const BusVerdict& bus : analysis.buses) {
    const PortPlan& port = plan.ports[bus.port];
    std::vector<std::string> collisions;
    std::ranges::transform(bus.collisions, std::back_inserter(collisions), id_text);
    json["buses"].push_back({{"port", port.name},
                             {"bitrate", port.traits().bus.value_or(BusSettings{}).rates.nominal},
                             {"load_before", bus.load_before},
                             {"load_after", bus.load_after},
                             {"overloaded", bus.overloaded()},
                             {"queue_needed", bus.queue_needed ? Findings(*bus.queue_needed) : Findings()},
                             {"queue_too_small", bus.queue_too_small},
                             {"collisions", collisions}});
  }
  std::vector<std::size_t> order(traffic.streams.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, {}, [&](std::size_t i) {
    return std::pair(traffic.streams[i].port, arbitration_key(traffic.streams[i].frame));
  });
  for (const std::size_t i : order)
    json["messages"].push_back(message_findings(plan, traffic, traffic.streams[i], analysis.verdicts[i]));
  for (const Caveat& caveat : traffic.unbounded) {
    json["unbounded"].push_back({{"port", caveat.port},
                                 {"id", caveat.id ? Findings(id_text(*caveat.id)) : Findings()},
                                 {"reason", caveat.reason}});
  }
  return json;
}

std::string time_cell(const Findings& item, const char* key) {
  if (!item.contains(key)) return "";
  return item[key].is_null() ? "-" : fmt::format("{:.3f}", item[key].get<double>() / 1000);
}

std::string findings_text(const Findings& json) {
  std::vector<std::vector<std::string>> buses = {{"BUS", "BIT/S", "LOAD BEFORE", "LOAD AFTER", "QUEUE NEEDED"}};
  std::vector<std::vector<std::string>> messages = {
      {"PORT", "ID", "NAME", "FROM", "PERIOD", "ON BUS", "IN GATEWAY", "END TO END", "DEADLINE", ""}};
  std::vector<std::string> lines;
  for (const Findings& bus : json["buses"]) {
    const std::string port = bus["port"];
    buses.push_back({port, bus["bitrate"].dump(), fmt::format("{:.1f}%", 100 * bus["load_before"].get<double>()),
                     fmt::format("{:.1f}%", 100 * bus["load_after"].get<double>()),
                     bus["queue_needed"].is_null() ? "-" : bus["queue_needed"].dump()});
    if (bus["overloaded"])
      lines.push_back("overload: " + port +
                      " gets more traffic than the bus can carry; route fewer frames to it, use 'rate_limit', or raise "
                      "its bit rate");
    if (bus["queue_too_small"])
      lines.push_back("overload: the transmit queue of " + port +
                      " can overflow; raise 'size' under the port's 'queue' to " + bus["queue_needed"].dump());
    for (const Findings& id : bus["collisions"])
      lines.push_back("collision: the gateway sends " + id.get<std::string>() + " on " + port +
                      ", and so does another node there; change the id with 'set_id', or if that node in the DBC file "
                      "is the gateway, name it in 'dbc_node'");
  }
  for (const Findings& message : json["messages"]) {
    const std::string from = message.contains("from_port")
                                 ? message.value("from_port", "") + " " + message.value("from_id", "")
                                 : message.value("route", "");
    messages.push_back({message["port"], message["id"], message["name"], from, time_cell(message, "period_us"),
                        time_cell(message, "worst_case_us"), time_cell(message, "in_gateway_us"),
                        time_cell(message, "end_to_end_us"), time_cell(message, "deadline_us"),
                        std::string(message["missed"] ? "MISS" : "") + (message["conditional"] ? "*" : "")});
    if (message["missed"])
      lines.push_back(fmt::format("miss: {} can miss its deadline on '{}': {}. {}.", message.value("id", ""),
                                  message.value("port", ""), message.value("cause", ""), message.value("help", "")));
  }
  for (const Findings& caveat : json["unbounded"]) {
    lines.push_back(fmt::format("unbounded: {}{}: {}", caveat["id"].is_null() ? "" : caveat.value("id", "") + " on ",
                                caveat.value("port", ""), caveat.value("reason", "")));
  }
  std::string text =
      fmt::format("{}\n{}\nWorst cases in ms, allowing {} for processing and {} for a tunnel.\n",
                  table_text(buses, "lrrrr"), table_text(messages, "llllrrrrrl"),
                  time_cell(json["allowances"], "processing_us"), time_cell(json["allowances"], "tunnel_us"));
  const auto count_of = [&](auto test) {
    return static_cast<std::size_t>(std::count_if(json["messages"].begin(), json["messages"].end(), test));
  };
  const std::size_t unknown = count_of([](const Findings& message) { return message["worst_case_us"].is_null(); });
  if (count_of([](const Findings& message) { return message["conditional"] == true; }) > 0)
    text += "Figures marked * hold only while the unbounded traffic listed below is silent.\n";
  for (const std::string& line : lines) text += printable(line) + "\n";
  if (!json["passes"]) return text;
  return text + (unknown == 0 ? "No deadline is missed.\n"
                              : "No miss was found, but " + counted(unknown, "message") + " could not be checked.\n");
}

}  // namespace

int analyze_command(const AnalyzeOptions& options) {
  ConfigurationFile file(options.configuration);
  auto configuration = read_or_report(file);
  if (!configuration) return kExitBadInput;
  Plan& plan = configuration->plan;
  Observations observations;
  observations.look_for_messages(plan);
  if (!options.log.empty()) {
    LogPortMap port_map(plan, options.from);
    LogFile log(options.log, [](const std::string& damage) { throw BadInput(damage); });
    std::size_t gaps = 0;
    log.on_gap(count_damage(gaps));
    while (const auto logged = log.next()) {
      for (const std::string& port : port_map.ports_of(logged->interface))
        observations.add(port, logged->time, logged->frame);
    }
    print_notes(log);
    port_map.report_unmatched();
    if (log.timestamp_counts().unstamped > 0 || log.timestamp_counts().backwards * 10 > log.timestamp_counts().frames) {
      throw BadInput(
          "the log's time stamps are missing or run backwards, so no periods can be measured; record it with 'candump "
          "-l'");
    }
  }
  const KnownTraffic traffic = find_traffic(plan, std::move(observations));
  if (traffic.streams.empty())
    throw BadInput(
        "there is no traffic to analyze; give a port a 'dbc' with cycle times, or give a recording with --log");
  for (const MessageStream& stream : traffic.streams) {
    const PortPlan& port = plan.ports[stream.port];
    const auto& bus = port.traits().bus;
    if (stream.rule != nullptr && stream.rule->deadline > 0ns && bus && !port.traits().has_peers &&
        !bus->rates.known()) {
      throw BadInput(fmt::format("{}: this deadline cannot be checked; declare the 'bitrate' of port {}",
                                 stream.rule->place, port.name));
    }
  }
  const Analysis analysis = analyze(plan, traffic);
  const Findings findings = findings_of(plan, traffic, analysis);
  print(options.json ? findings.dump(1, ' ', false, Findings::error_handler_t::replace) + "\n"
                     : findings_text(findings));
  return analysis.passes() ? 0 : kExitFailure;
}

}  // namespace canroute
