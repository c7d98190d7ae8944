// `canroute check`: validates a configuration and runs its tests, without opening any device.
#include <fmt/core.h>

#include "cli/loading.h"
#include "cli/terminal.h"
#include "text/text.h"

namespace canroute {

int check_command(const std::string& configuration) {
  ConfigurationFile file(configuration);
  const auto read = file.read();
  if (read) run_configuration_tests(file, read->tests);
  print_diagnostics(file.diagnostics(), true);
  if (!read || file.diagnostics().errors() > 0) return kExitBadInput;
  print(fmt::format("{}: ok: {}{}\n", printable(file.diagnostics().file()), join(read->plan.counts()),
                    read->tests.empty() ? "" : ", " + counted(read->tests.size(), "test") + " passed"));
  return 0;
}

}  // namespace canroute
