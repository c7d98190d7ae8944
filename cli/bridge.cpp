#include "config/bridge.h"

#include "cli/daemon.h"
#include "cli/loading.h"
#include "cli/terminal.h"

namespace canroute {

int bridge_command(const BridgeOptions& options) {
  const std::string text =
      bridge_configuration({options.endpoints, options.ids, options.monitor, options.one_way, options.keep_order});
  const auto source = [&] { return std::make_unique<ConfigurationFile>(text, "(bridge)", ""); };
  if (const auto file = source(); !read_or_report(*file)) {
    print_message("The command line stands for this configuration:\n" + text);
    return kExitBadInput;
  }
  if (!options.print_config) return run_daemon(source, options.log_format);
  print(text);
  return 0;
}

}  // namespace canroute
