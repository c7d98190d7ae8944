// `canroute schema`: prints the JSON Schema of the configuration.
#include "cli/commands.h"
#include "cli/terminal.h"
#include "config/shape.h"

namespace canroute {

int schema_command() {
  print(json_schema());
  return 0;
}

}  // namespace canroute
