// A snapshot of everything that the monitor reports, and the functions that format it as Prometheus metrics and as
// JSON.
#pragma once

#include <string>

#include "gateway/offload/offloader.h"
#include "gateway/snapshot.h"
#include "gateway/traffic_table.h"

namespace canroute {

struct ProcessHistory {
  std::string version;
  TimePoint started;
  std::uint64_t reloads_succeeded = 0;
  std::uint64_t reloads_failed = 0;
  bool last_reload_failed = false;
  std::string last_reload_failure;  // The first error of the last reload, if it failed.
};

struct Report {
  Snapshot gateway;
  ProcessHistory process;
  std::map<std::string, OffloadReport> offloads;  // By route.
};

// In Prometheus's text format.
std::string metrics_text(const Report& report);
std::string status_json(const Report& report, bool frames_offered);

struct Traffic {
  TimePoint time;
  std::vector<TrafficRow> rows;
  std::uint64_t unlisted = 0;
};
std::string traffic_json(Traffic traffic, const Database* database);

}  // namespace canroute
