// `canroute bridge`: builds a configuration from the command line, and runs the gateway with it.
#include "config/bridge.h"

#include "cli/bridge_pacer.h"
#include "cli/daemon.h"
#include "cli/loading.h"
#include "cli/terminal.h"

namespace canroute {

int bridge_command(const BridgeOptions& options) {
  const BridgeConfiguration bridge =
      bridge_configuration({options.endpoints, options.ids, options.monitor, options.one_way, options.keep_order});
  const std::string& text = bridge.text;
  const auto source = [&] { return std::make_unique<ConfigurationFile>(text, "(bridge)", ""); };
  if (const auto file = source(); !read_or_report(*file)) {
    print_message("The line numbers above refer to this configuration, which was built from the command line:\n" +
                  text);
    return kExitBadInput;
  }
  if (options.print_config) {
    print(text);
    return 0;
  }
  BridgePacer pacer(bridge.playback);
  const int status = run_daemon(source, options.log_format,
                                [&](Gateway& gateway, PortServices& services) { pacer.attach(gateway, services); });
  return status != 0 ? status : pacer.exit_status();
}

}  // namespace canroute
