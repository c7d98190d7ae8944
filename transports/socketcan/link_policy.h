// Decides how a port uses its interface: whether echoes or pacing limit the writes, and who restarts the controller
// after bus-off. The running gateway and `canroute doctor` both use these functions, so that they agree. No I/O.
#pragma once

#include "transports/checkup.h"
#include "transports/socketcan/flow_control.h"
#include "transports/socketcan/netlink.h"
#include "transports/socketcan/socketcan_port.h"

namespace canroute {

FlowSettings choose_flow(const InterfaceInfo& info, const SocketCanSettings& port);
// Such as "2 in flight, paced at 500000 bit/s".
std::string flow_text(const FlowSettings& flow);

struct Recovery {
  enum class Kind : std::uint8_t { kNever, kByKernel, kRestart, kDownAndUp };
  Kind kind = Kind::kNever;
  Duration delay{};

  [[nodiscard]] bool by_gateway() const { return kind == Kind::kRestart || kind == Kind::kDownAndUp; }
};
Recovery choose_recovery(const InterfaceInfo& info, const SocketCanSettings& port);

// What is wrong with an interface that is up.
std::vector<Problem> link_problems(const InterfaceInfo& info, const SocketCanSettings& port);

}  // namespace canroute
