// Executes the commands that arrive on the control socket. Runs on the control thread.
#pragma once

#include "cli/control_socket.h"
#include "gateway/offload/offloader.h"

namespace canroute {

// The parts of the running gateway that a command can act on.
struct Controlled {
  EventLoop& forwarding;
  Gateway& gateway;
  const Setup& setup;  // The control thread may read only its names and plans.
  Offloader& offloader;
  std::function<void(const ControlReply&)> reload;
};

void run_control_command(const Controlled& controlled, std::string_view line, const ControlReply& reply);

}  // namespace canroute
