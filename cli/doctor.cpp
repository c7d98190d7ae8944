// `canroute doctor`: compares a configuration with this machine, and says how to fix what does not fit.
#include <fmt/core.h>
#include <unistd.h>

#include "cli/loading.h"
#include "cli/terminal.h"
#include "text/text.h"

namespace canroute {
namespace {

// Puts sudo in front of each command of a chain.
std::string as_root(const std::string& command) {
  if (geteuid() == 0) return command;
  std::string text = "sudo " + command;
  for (std::size_t at = 0; (at = text.find("&& ", at)) != std::string::npos;) text.insert(at += 3, "sudo ");
  return text;
}

std::string checkup_text(const Checkup& checkup) {
  std::vector<std::vector<std::string>> rows;
  for (const auto& [label, fact] : checkup.facts) rows.push_back({"  " + label, printable(fact)});
  for (const Problem& problem : checkup.problems) {
    rows.push_back({"  PROBLEM", printable(problem.cause)});
    if (!problem.command.empty()) rows.push_back({"    run", printable(as_root(problem.command))});
    if (!problem.advice.empty()) rows.push_back({"    advice", printable(problem.advice)});
  }
  return rows.empty() ? "  nothing to check on this machine\n" : table_text(rows, "ll");
}

Checkup examine_offload() {
  const std::string obstacle = open_kernel_gateway()->obstacle();
  if (obstacle.empty()) return {.facts = {{"can-gw", "takes jobs"}}};
  return {.problems = {{obstacle}}};
}

}  // namespace

int doctor_command(const std::string& configuration) {
  ConfigurationFile file(configuration);
  const auto read = read_or_report(file);
  if (!read) return kExitBadInput;
  std::size_t problems = 0;
  for (const PortPlan& port : read->plan.ports) {
    const Checkup checkup = port.definition.examine ? port.definition.examine() : Checkup{};
    problems += checkup.problems.size();
    print(fmt::format("port {} ({})\n{}\n", port.name, port.type, checkup_text(checkup)));
  }
  if (std::ranges::any_of(read->plan.routes, &RoutePlan::offload)) {
    const Checkup checkup = examine_offload();
    problems += checkup.problems.size();
    print(fmt::format("offload\n{}\n", checkup_text(checkup)));
  }
  print(problems == 0 ? "No problem found.\n" : counted(problems, "problem") + " found.\n");
  return problems == 0 ? 0 : kExitFailure;
}

}  // namespace canroute
