// `canroute replay`: runs a recording through the rules and queues in virtual time, and prints the frames that are
// sent.
#include <fmt/core.h>

#include "can/frame_text.h"
#include "cli/loading.h"
#include "cli/terminal.h"
#include "config/files.h"
#include "gateway/offline_gateway.h"
#include "text/text.h"
#include "text/units.h"

namespace canroute {
namespace {

// In a longer gap, such as when the recorder's clock was set, timers would generate an enormous number of frames.
constexpr Duration kLongestTimedGap = 24h;

// Returns an empty string if the configuration has no "isotp".
std::string diagnostics_summary_of(const Snapshot& snapshot) {
  std::map<std::string, std::uint64_t> counts;
  const auto add = [&](std::string_view what, const auto& names, const auto& values) {
    for (std::size_t i = 0; i < names.size(); ++i) counts[std::string(what).append(names[i])] += values[i];
  };
  for (const RouteSnapshot& route : snapshot.routes) {
    if (!route.isotp) continue;
    add("requests ", kRequestResultNames, route.isotp->requests);
    add("responses ", kResponseResultNames, route.isotp->responses);
    for (const auto& of_side : route.isotp->failures) add("failures ", isotp::kFailureNames, of_side);
  }
  std::vector<std::string> parts;
  for (const auto& [name, count] : counts) {
    if (count > 0) parts.push_back(fmt::format("{} {}", name, count));
  }
  return parts.empty() ? "" : "; isotp: " + join(parts);
}

// Counts the frames in and out, and gives the reason for every frame that was not sent.
std::string summary_of(const Snapshot& snapshot, std::size_t error_frames) {
  std::uint64_t received = 0;
  std::uint64_t sent = 0;
  std::map<std::string_view, std::uint64_t> others;
  for (const PortSnapshot& port : snapshot.ports) {
    received += port.counters.received;
    sent += port.counters.sent;
    others["unrouted"] += port.counters.unrouted;
    for (std::size_t i = 0; i < kDropReasonNames.size(); ++i) others[kDropReasonNames[i]] += port.counters.dropped[i];
  }
  std::array<std::uint64_t, kMessageEventNames.size()> messages{};
  for (const RouteSnapshot& route : snapshot.routes) {
    std::ranges::transform(messages, route.counters.messages, messages.begin(), std::plus<>());
    for (std::size_t i = 1; i < kOutcomeNames.size(); ++i) others[kOutcomeNames[i]] += route.counters.outcomes[i];
    for (std::size_t i = 0; i < kIncidentNames.size(); ++i) others[kIncidentNames[i]] += route.counters.incidents[i];
    for (const LatencySnapshot& entry : route.latencies) others["deadline_missed"] += entry.latency.deadlines_missed;
  }
  std::string text = fmt::format("{} in, {} out", counted(received, "frame"), sent);
  for (const auto& [name, count] : others) text += count > 0 ? fmt::format(", {} {}", count, name) : "";
  if (error_frames > 0) text += ", " + counted(error_frames, "error frame");
  std::vector<std::string> events;
  for (std::size_t i = 0; i < messages.size(); ++i) {
    if (messages[i] > 0) events.push_back(fmt::format("{} {}", messages[i], kMessageEventNames[i]));
  }
  return text + (events.empty() ? "" : "; messages: " + join(events)) + diagnostics_summary_of(snapshot);
}

}  // namespace

int replay_command(const ReplayOptions& options) {
  const Duration linger = parse_duration(options.linger);
  if (linger > kLongestTimedGap) throw BadInput("--linger is too long; give at most 24h");
  ConfigurationFile file(options.configuration);
  auto configuration = read_or_report(file);
  if (!configuration) return kExitBadInput;
  LogPortMap port_map(configuration->plan, options.from);

  std::size_t damaged = 0;
  std::size_t error_frames = 0;
  LogFile log(options.log, count_damage(damaged), flush_output);
  auto logged = log.next();
  TerminalJournal journal;
  const auto print_sent = [](std::string_view port, const auto& frame_or_message, TimePoint when) {
    print(log_line(when.time_since_epoch(), port, to_text(frame_or_message)) + "\n");
  };
  OfflineGateway offline(std::move(configuration->plan), TimePoint(logged ? logged->time : 0s), journal, print_sent,
                         print_sent);
  for (; logged; logged = log.next()) {
    const TimePoint time(logged->time);
    if (time - offline.now() > kLongestTimedGap) {
      offline.run_until(offline.now() + 1min);
      if (offline.busy_until(time))
        throw BadInput(log.place() + ": the time jumps by more than a day while timers run; split the log here");
    }
    offline.run_until(time);
    for (const std::string& port : port_map.ports_of(logged->interface)) {
      offline.inject(port, logged->frame);
      if (logged->frame.error) ++error_frames;
    }
  }
  offline.run_until(offline.now() + linger);
  offline.finish();
  flush_output();
  print_notes(log);
  port_map.report_unmatched();
  if (log.timestamp_counts().backwards > 0)
    print_notice("time runs backwards on " + counted(log.timestamp_counts().backwards, log.unit()) +
                 "; each was replayed at the latest timestamp before it");
  print_notice(summary_of(offline.gateway().snapshot(), error_frames) +
               (damaged > 0 ? ", " + counted(damaged, fmt::format("damaged {}", log.unit())) : ""));
  return damaged > 0 ? kExitBadInput : 0;
}

}  // namespace canroute
