// Argument handling that the subcommands share: reading the configuration, finding ports, and reporting on logs.
#pragma once

#include <map>

#include "cli/commands.h"
#include "config/configuration.h"
#include "monitor/http_client.h"

namespace canroute {

class LogReader;

// Prints the errors, and returns nothing if there are any.
std::optional<Configuration> read_or_report(ConfigurationFile& file);
void print_diagnostics(const Diagnostics& diagnostics, bool with_warnings);

// Returns the port with this name, or else the port on this interface. Throws BadInput if there is none.
std::string require_port(std::string_view name, const Plan& plan);

// Returns a callback for LogFile that prints the first few damaged records and counts all of them.
std::function<void(const std::string&)> count_damage(std::size_t& count);

// Prints the reader's notes about the log. Call this after the whole log has been read.
void print_notes(const LogReader& log);

// Maps the interface names in a log to the ports on which its frames are injected.
class LogPortMap {
 public:
  // If `from` is not empty, every frame is injected on that port.
  LogPortMap(const Plan& plan, const std::string& from);
  const std::vector<std::string>& ports_of(const std::string& interface);
  // Reports the frames whose interface matched no port. Throws BadInput if no frame matched.
  void report_unmatched() const;

 private:
  std::map<std::string, std::vector<std::string>> ports_;
  std::vector<std::string> forced_;
  std::vector<std::string> none_;
  std::string first_unmatched_;
  std::size_t unmatched_frames_ = 0;
  bool any_matched_ = false;
};

MonitorAddress monitor_address(const MonitorOptions& options);

}  // namespace canroute
