// `canroute import cangw`: reads cangw rules from standard input, and prints the equivalent configuration.
#include "config/cangw/import.h"

#include "cli/commands.h"
#include "cli/terminal.h"
#include "config/files.h"

namespace canroute {

int import_cangw_command() {
  const CangwImport result = import_cangw(read_text_file("-", kMaxConfigurationSize));
  for (const std::string& line : result.errors) print_message(line + "\n");
  if (!result.errors.empty()) return kExitBadInput;
  for (const std::string& line : result.remarks) print_message(line + "\n");
  print(result.configuration);
  return 0;
}

}  // namespace canroute
