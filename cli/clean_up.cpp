// `canroute clean-up`: removes leftover can-gw jobs. The systemd service runs it whenever the gateway has exited.
#include "cli/commands.h"
#include "cli/terminal.h"
#include "transports/kernel_gateway.h"

namespace canroute {

int clean_up_command() {
  struct Messages final : Journal {
    void write(Severity /*severity*/, std::string text) override { print_notice(text); }
  } messages;
  return open_kernel_gateway()->remove_leftovers(messages) ? 0 : kExitFailure;
}

}  // namespace canroute
