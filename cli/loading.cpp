#include "cli/loading.h"

#include "cli/terminal.h"
#include "config/files.h"
#include "config/rule_context.h"

namespace canroute {

void print_diagnostics(const Diagnostics& diagnostics, bool with_warnings) {
  for (const std::string& line : diagnostics.lines(true, with_warnings)) print_message(line + "\n");
}

std::optional<Configuration> read_or_report(ConfigurationFile& file) {
  auto configuration = file.read();
  print_diagnostics(file.diagnostics(), false);
  return configuration;
}

std::string require_port(std::string_view name, const Plan& plan) {
  LogPortMap port_map(plan, "");
  const auto& ports = port_map.ports_of(std::string(name));
  if (ports.empty()) throw BadInput(unknown_port(name, plan));
  return ports.front();
}

std::function<void(const std::string&)> count_damage(std::size_t& count) {
  return [&count](const std::string& damage) {
    constexpr std::size_t kMaxShown = 20;
    if (++count <= kMaxShown) print_message(printable(damage) + "\n");
  };
}

void print_notes(const LogReader& log) {
  for (const std::string& note : log.notes()) print_notice(note);
}

// A port name takes precedence over an interface name, and an exact match over a match that ignores letter case.
LogPortMap::LogPortMap(const Plan& plan, const std::string& from) {
  if (!from.empty()) forced_ = {require_port(from, plan)};
  for (const PortPlan& port : plan.ports) {
    if (!port.traits().interface.empty()) ports_[port.traits().interface].push_back(port.name);
  }
  for (const PortPlan& port : plan.ports) ports_[port.name] = {port.name};
  for (const auto& [name, ports] : std::map(ports_)) ports_.emplace(to_lower(name), ports);
}

const std::vector<std::string>& LogPortMap::ports_of(const std::string& interface) {
  if (!forced_.empty()) return forced_;
  auto found = ports_.find(interface);
  if (found == ports_.end()) found = ports_.find(to_lower(interface));
  any_matched_ = any_matched_ || found != ports_.end();
  if (found != ports_.end()) return found->second;
  if (unmatched_frames_++ == 0) first_unmatched_ = interface;
  return none_;
}

void LogPortMap::report_unmatched() const {
  if (unmatched_frames_ == 0) return;
  const std::string cause = first_unmatched_.empty()
                                ? "the log names no interface"
                                : "no port is named " + in_quotes(first_unmatched_) + " or has that interface";
  if (!any_matched_) throw BadInput(cause + "; say which port the log is from with --from PORT");
  print_notice("skipped " + counted(unmatched_frames_, "frame") + ": " + cause);
}

MonitorAddress monitor_address(const MonitorOptions& options) {
  std::string_view address = options.address;
  if (address.starts_with("http://")) address.remove_prefix(7);
  if (address.ends_with('/')) address.remove_suffix(1);
  return {Endpoint::parse(address, kMonitorPort),
          options.token_file.empty() ? "" : printable(trim(read_text_file(options.token_file, kMebibyte)))};
}

}  // namespace canroute
