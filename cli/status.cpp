// `canroute status`: fetches the status of a running gateway from its monitor, and prints it as tables or as JSON.
#include <fmt/core.h>
#include <unistd.h>

#include <nlohmann/json.hpp>
#include <thread>

#include "can/frame_text.h"
#include "cli/loading.h"
#include "cli/terminal.h"
#include "text/text.h"
#include "text/units.h"

namespace canroute {
namespace {

using Status = nlohmann::ordered_json;
using Rows = std::vector<std::vector<std::string>>;

std::string non_zero(const Status& counts, std::string_view but = "") {
  std::vector<std::string> parts;
  for (const auto& entry : counts.items()) {
    if (entry.value() != 0 && entry.key() != but) parts.push_back(entry.value().dump() + " " + entry.key());
  }
  return parts.empty() ? "-" : join(parts);
}

std::string seconds_text(double seconds) { return duration_text(Duration(static_cast<std::int64_t>(seconds * 1e9))); }

std::string state_of(const Status& port) {
  if (port.at("stalled")) return "stalled";
  if (port.contains("bus") && port["bus"].at("state") != "error_active" && port["bus"]["state"] != "stopped")
    return port["bus"]["state"];
  if (!port.at("up")) return port.at("waits_for_peers") ? "listening" : "down";
  for (const Status& path : port.value(Status::json_pointer("/tunnel/paths"), Status::array())) {
    if (!path.at("up")) return "up, but not path " + path.at("name").get<std::string>();
  }
  return port.contains("tunnel") ? "up, " + counted(port["tunnel"].at("peers"), "peer") : "up";
}

// Formats a counter as its total or, if there is an earlier status, as its rate since then.
class Counts {
 public:
  Counts(const Status& status, const Status& earlier) : status_(status), earlier_(earlier) {}

  [[nodiscard]] std::string text(const char* list, const Status& item, const char* pointer) const {
    const Status::json_pointer place(pointer);
    if (earlier_.is_null()) return item.at(place).dump();
    const double elapsed = status_.at("uptime_s").get<double>() - earlier_.at("uptime_s").get<double>();
    for (const Status& before : earlier_.at(list)) {
      if (before.at("name") != item.at("name") || elapsed <= 0) continue;
      return fmt::format("{:.0f}/s", (item.at(place).get<double>() - before.at(place).get<double>()) / elapsed);
    }
    return "-";
  }

 private:
  const Status& status_;
  const Status& earlier_;
};

// Empty without "isotp".
std::string diagnostics_text(const Status& status, const Counts& counts) {
  Rows rows = {{"ISOTP", "REQUESTS", "REFUSED", "RESPONSES", "MEAN TIME", "CLIENT FAILURES", "SERVER FAILURES"}};
  for (const Status& route : status.at("routes")) {
    if (!route.contains("isotp")) continue;
    const Status& time = route["isotp"].at("response_time");
    const Status& failures = route["isotp"].at("failures");
    rows.push_back(
        {route.at("name"), counts.text("routes", route, "/isotp/requests/forwarded"),
         counts.text("routes", route, "/isotp/requests/refused"),
         counts.text("routes", route, "/isotp/responses/forwarded"),
         time.at("count") == 0 ? "-" : seconds_text(time.at("sum_s").get<double>() / time["count"].get<double>()),
         non_zero(failures.at("client")), non_zero(failures.at("server"))});
  }
  return rows.size() > 1 ? "\n" + table_text(rows, "lrrrrll") : "";
}

// Empty without composed messages.
std::string compositions_text(const Status& status) {
  Rows rows = {{"COMPOSED", "STATE", "CAUSE"}};
  for (const Status& route : status.at("routes")) {
    if (route.contains("composed"))
      rows.push_back({route.at("name"), route["composed"].at("state"), route["composed"].at("cause")});
  }
  return rows.size() > 1 ? "\n" + table_text(rows, "lll") : "";
}

// Empty without offloaded routes.
std::string offloads_text(const Status& status) {
  Rows rows = {{"OFFLOADED", "JOBS", "THEIR FRAMES", "FORWARDED BY"}};
  for (const Status& route : status.at("routes")) {
    if (!route.contains("offload")) continue;
    const Status& offload = route["offload"];
    rows.push_back({route.at("name"), offload.at("jobs").dump(), non_zero(offload.at("frames")),
                    offload.at("active") ? "the kernel"
                                         : (route.value("enabled", true) ? "the gateway: " : "nobody: ") +
                                               offload.at("obstacle").get<std::string>()});
  }
  return rows.size() > 1 ? "\n" + table_text(rows, "lrll") : "";
}

// Empty without flight recorders.
std::string recorders_text(const Status& status) {
  Rows rows = {{"RECORDER", "TRIGGERS", "FRAMES"}};
  for (const Status& port : status.at("ports")) {
    if (port.contains("recorder"))
      rows.push_back(
          {port.at("name"), non_zero(port["recorder"].at("triggers")), non_zero(port["recorder"].at("frames"))});
  }
  return rows.size() > 1 ? "\n" + table_text(rows, "lll") : "";
}

std::string status_text(const Status& status, const Status& earlier) {
  const Counts counts(status, earlier);
  Rows ports = {{"PORT", "TYPE", "STATE", "LOAD", "IN", "OUT", "QUEUE", "DROPPED"}};
  for (const Status& port : status.at("ports")) {
    ports.push_back({port.at("name"), port.at("type"), state_of(port),
                     port.contains("load") ? fmt::format("{:.1f}%", port["load"].at("ratio").get<double>() * 100) : "-",
                     counts.text("ports", port, "/received"), counts.text("ports", port, "/sent"),
                     port.at("queue").at("frames").dump(), non_zero(port.at("dropped"))});
  }
  Rows resets = {{"PORT", "LINK RESETS"}};
  for (const Status& port : status.at("ports")) {
    if (port.contains("resets") && non_zero(port["resets"]) != "-")
      resets.push_back({port["name"], non_zero(port["resets"])});
  }
  Rows routes = {{"ROUTE", "FORWARDED", "NOT FORWARDED"}};
  Rows delays = {{"ROUTE", "TO", "CLASS", "MEAN DELAY", "LONGEST", "LATE"}};
  for (const Status& route : status.at("routes")) {
    routes.push_back({route.at("name").get<std::string>() + (route.value("enabled", true) ? "" : " (switched off)"),
                      counts.text("routes", route, "/results/forwarded"), non_zero(route.at("results"), "forwarded")});
    for (const Status& latency : route.at("latency")) {
      if (latency.at("count") == 0) continue;
      delays.push_back({route["name"], latency.at("port"), latency.at("class"),
                        seconds_text(latency.at("sum_s").get<double>() / latency["count"].get<double>()),
                        seconds_text(latency.at("max_s")), latency.at("deadlines_missed").dump()});
    }
  }
  const auto uptime = status.at("uptime_s").get<std::int64_t>();
  return fmt::format("canroute {}, up {}:{:02}:{:02}{}\n\n{}\n{}{}", printable(status.at("version").get<std::string>()),
                     uptime / 3600, uptime / 60 % 60, uptime % 60,
                     status.at("reloads").at("last_failed")
                         ? ", THE LAST RELOAD FAILED:\n" + printable(status["reloads"].value("last_failure", ""))
                         : "",
                     table_text(ports, "lllrrrrl") + (resets.size() > 1 ? "\n" + table_text(resets, "ll") : ""),
                     table_text(routes, "lrl") + diagnostics_text(status, counts) + compositions_text(status) +
                         offloads_text(status) + recorders_text(status),
                     delays.size() > 1 ? "\n" + table_text(delays, "lllrrr") : "");
}

std::string fetch_status(const MonitorAddress& monitor, bool as_json, Status& earlier) {
  const std::string body = fetch_status_json(monitor);
  try {
    Status status = Status::parse(body);
    std::string text = as_json ? status.dump() + "\n" : status_text(status, earlier);
    earlier = std::move(status);
    return text;
  } catch (const Status::exception&) {
    throw std::runtime_error(monitor.endpoint.text() +
                             " is not a canroute monitor; check the address given with --monitor");
  }
}

}  // namespace

int status_command(const StatusOptions& options) {
  const MonitorAddress monitor = monitor_address(options.monitor);
  const std::string_view page_break = options.json ? "" : (isatty(STDOUT_FILENO) != 0 ? "\033[H\033[2J" : "\n");
  Status earlier;
  const std::string first = fetch_status(monitor, options.json, earlier);
  print(options.watch ? std::string(page_break) + first : first);
  while (options.watch) {
    flush_output();
    std::this_thread::sleep_for(1s);
    try {
      print(std::string(page_break) + fetch_status(monitor, options.json, earlier));
    } catch (const std::runtime_error& error) {
      print(page_break);
      flush_output();
      print_notice(error.what());
    }
  }
  return 0;
}

}  // namespace canroute
