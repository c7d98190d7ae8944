#include "transports/socketcan/link_policy.h"

#include <fmt/core.h>

namespace canroute {
namespace {

EchoTiming choose_echo(const InterfaceInfo& info, const SocketCanSettings& port) {
  using Echo = SocketCanSettings::Echo;
  // Echoes pass through the `accept` filters too, so with filters most echoes would never arrive.
  if (!info.echoes || port.echo == Echo::kIgnore || port.accept) return EchoTiming::kNone;
  return info.is_virtual() || port.echo == Echo::kTrust ? EchoTiming::kOnWire : info.driver().echo;
}

// Allows a difference of 1 %, because bit timing seldom gives a rate exactly.
bool differs(std::int64_t declared, std::int64_t real) {
  return declared != 0 && real != 0 && std::abs(declared - real) * 100 > real;
}

std::string reconfigure_command(const std::string& name, const std::string& settings) {
  return fmt::format("ip link set {0} down && ip link set {0} up type can {1}", name, settings);
}

}  // namespace

FlowSettings choose_flow(const InterfaceInfo& info, const SocketCanSettings& port) {
  FlowSettings flow{.echo = choose_echo(info, port),
                    .rates = info.link.rates().known() ? info.link.rates() : port.bus.rates,
                    .in_flight = port.bus.in_flight,
                    .is_controller = !info.is_virtual(),
                    .one_shot = info.link.has(CAN_CTRLMODE_ONE_SHOT)};
  const bool echo_suffices = flow.echo == EchoTiming::kOnWire && !flow.one_shot &&
                             (flow.is_controller || port.echo == SocketCanSettings::Echo::kTrust);
  flow.paced = flow.rates.known() && !echo_suffices;
  return flow;
}

std::string flow_text(const FlowSettings& flow) {
  if (!flow.uses_echoes() && !flow.paced) return "unlimited";
  return fmt::format("{} in flight{}", flow.in_flight,
                     flow.paced ? fmt::format(", paced at {} bit/s", flow.rates.nominal) : "");
}

Recovery choose_recovery(const InterfaceInfo& info, const SocketCanSettings& port) {
  const bool can_restart = info.driver().can_restart;
  if (info.link.restart_ms != 0 && can_restart)
    return {Recovery::Kind::kByKernel, std::chrono::milliseconds(info.link.restart_ms)};
  const Duration kernel_restart = port.setup ? port.setup->kernel_restart.value_or(0s) : 0s;
  const Duration delay = port.restart.value_or(kernel_restart);
  if (delay == 0s) return {};
  return {can_restart ? Recovery::Kind::kRestart : Recovery::Kind::kDownAndUp, delay};
}

std::vector<Problem> link_problems(const InterfaceInfo& info, const SocketCanSettings& port) {
  const std::string& name = port.interface;
  std::vector<Problem> problems;
  constexpr std::array<std::string_view, 7> kHarmless = {"pfifo_fast", "pfifo", "bfifo", "noqueue",
                                                         "noop",       "tbf",   "prio"};
  if (std::ranges::count(kHarmless, info.qdisc) == 0) {
    problems.push_back({fmt::format("{} has the {} qdisc, which can drop CAN frames without notice", name, info.qdisc),
                        fmt::format("tc qdisc replace dev {} root pfifo_fast", name)});
  }
  const BitRates declared = port.bus.rates;
  const BitRates real = info.link.rates();
  const std::string set_rates = reconfigure_command(
      name, fmt::format("bitrate {}{}", declared.nominal,
                        declared.data != 0 ? fmt::format(" dbitrate {} fd on", declared.data) : ""));
  const bool nominal_differs = differs(declared.nominal, real.nominal);
  const FlowSettings flow = choose_flow(info, port);
  if (nominal_differs || differs(declared.data, real.data)) {
    problems.push_back(
        {fmt::format("{} runs at {} bit/s, not at the declared {}; the driver's rate is used", name,
                     nominal_differs ? real.nominal : real.data, nominal_differs ? declared.nominal : declared.data),
         set_rates});
  } else if (declared.data != 0 && real.known() && real.data == 0) {
    problems.push_back({name + " is not in FD mode, although the port declares a 'data_bitrate'", set_rates});
  } else if (flow.is_controller && !flow.uses_echoes() && !flow.paced) {
    problems.push_back({name + " gives neither transmit echoes nor a bit rate, so urgent frames cannot overtake", "",
                        "declare the port's 'bitrate'"});
  }
  if (info.link.has(CAN_CTRLMODE_LISTENONLY) && port.transmits) {
    problems.push_back({name + " is in listen-only mode, although the port is not 'read_only'",
                        reconfigure_command(name, "listen-only off")});
  }
  return problems;
}

}  // namespace canroute
