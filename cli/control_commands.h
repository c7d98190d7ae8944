// Carries out the commands that come through the control socket. Control thread.
#pragma once

#include "cli/control_socket.h"
#include "gateway/offload/offloader.h"

namespace canroute {

struct Controlled {
  EventLoop& forwarding;
  Gateway& gateway;
  const Setup& setup;  // Of which only names and plans may be read here.
  Offloader& offloader;
  std::function<void(const ControlReply&)> reload;
};

void run_control_command(const Controlled& controlled, std::string_view line, const ControlReply& reply);

}  // namespace canroute
