// `canroute run`: runs the gateway from a configuration file.
#include <utility>

#include "cli/commands.h"
#include "cli/daemon.h"
#include "text/text.h"

namespace canroute {

int run_command(const RunOptions& options) {
  bool is_first = true;
  return run_daemon(
      [&] {
        if (!std::exchange(is_first, false) && options.configuration == "-")
          throw BadInput(
              "standard input cannot be read again; to use reloads, start the gateway with a configuration file");
        return std::make_unique<ConfigurationFile>(options.configuration);
      },
      options.log_format, {}, options.control_socket);
}

}  // namespace canroute
