// Finds the signals that a configuration names as port.Message.Signal, or with a J1939 source address as
// port.Message@0x00.Signal.
#pragma once

#include "config/value.h"
#include "gateway/plan.h"

namespace canroute {

// BadInput that also says where in the text the fault begins.
class BadName : public BadInput {
 public:
  BadName(std::size_t at, const std::string& message) : BadInput(message), offset(at) {}
  std::size_t offset;
};

// Returns the port whose name, followed by a dot, starts the text, or null. A port name can contain dots, so the
// longest matching name is used.
const PortPlan* port_at_start(std::string_view text, const Plan& plan);
// `name` is Message.Signal, without the port. Throws BadName.
SignalSource find_signal_source(const PortPlan& port, std::string_view name);
// `name` starts with the port. Throws BadName.
SignalSource find_signal_source(const Plan& plan, std::string_view name);
SignalSource source_of(const PortPlan& port, const Message& message, const Signal& signal);

// Finds the signals that a script can read with can.latest, from its text and its string parameters. Empty if the
// script never calls can.latest. Throws BadName if its text names a signal that does not exist.
std::map<std::string, std::shared_ptr<LatestSignal>, std::less<>> signals_for_script(
    std::string_view script, const std::vector<std::string>& parameters, const Plan& plan);

}  // namespace canroute
