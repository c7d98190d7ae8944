// What the subcommands share for reading their arguments.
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

// The port with this name or, failing that, on this interface. Throws BadInput if there is none.
std::string require_port(std::string_view name, const Plan& plan);

// For a LogFile: prints the first damaged lines, and counts them all.
std::function<void(const std::string&)> count_damage(std::size_t& count);

// Prints what the reader has to say of the log, once all of it is read.
void print_notes(const LogReader& log);

// Finds the ports that the lines of a log enter at.
class LogEntrances {
 public:
  // With `from`, every line enters there.
  LogEntrances(const Plan& plan, const std::string& from);
  const std::vector<std::string>& ports_of(const std::string& interface);
  // Tells of the lines that found no port. Throws BadInput if that is all of them.
  void report_strays() const;

 private:
  std::map<std::string, std::vector<std::string>> ports_;
  std::vector<std::string> forced_;
  std::vector<std::string> none_;
  std::string first_stray_;
  std::size_t strays_ = 0;
  bool any_entered_ = false;
};

MonitorAddress monitor_address(const MonitorOptions& options);

}  // namespace canroute
