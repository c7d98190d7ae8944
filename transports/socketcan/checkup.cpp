// The checks of `canroute doctor` for a SocketCAN port. They query the kernel and change nothing.
#include <fmt/core.h>
#include <linux/capability.h>
#include <sys/syscall.h>
#include <sys/utsname.h>

#include <filesystem>
#include <fstream>

#include "text/units.h"
#include "transports/socketcan/interface_watch.h"
#include "transports/socketcan/link_setup.h"

namespace canroute {
namespace {

bool has_net_admin() {
  __user_cap_header_struct header{_LINUX_CAPABILITY_VERSION_3, 0};
  std::array<__user_cap_data_struct, 2> sets{};
  return syscall(SYS_capget, &header, sets.data()) == 0 && (sets[0].effective & CAP_TO_MASK(CAP_NET_ADMIN)) != 0;
}

void require_net_admin(Checkup& checkup, std::string_view purpose) {
  if (has_net_admin()) return;
  std::error_code unknown;
  const std::string program = std::filesystem::read_symlink("/proc/self/exe", unknown);
  checkup.problems.push_back({fmt::format("{} needs CAP_NET_ADMIN, which this process lacks", purpose),
                              "setcap cap_net_admin+ep " + (unknown ? "$(command -v canroute)" : program),
                              "for the systemd service, use the drop-in from docs/deployment.md instead"});
}

bool has_vcan_module() {
  utsname system{};
  if (access("/sys/module/vcan", F_OK) == 0 || uname(&system) != 0) return true;
  for (const char* list : {"modules.dep", "modules.builtin"}) {
    std::ifstream file(fmt::format("/lib/modules/{}/{}", &system.release[0], list));
    for (std::string line; std::getline(file, line);) {
      if (line.find("/vcan.ko") != std::string::npos) return true;
    }
  }
  return false;
}

void examine_missing_interface(Checkup& checkup, const SocketCanSettings& port) {
  const std::string& name = port.interface;
  if (port.setup && port.setup->create_vcan) {
    checkup.facts.emplace_back("state", "missing; 'setup' creates it as a vcan");
    if (!has_vcan_module()) checkup.problems.push_back({"the kernel's vcan module is missing", "modprobe vcan"});
    return require_net_admin(checkup, "creating " + name);
  }
  checkup.facts.emplace_back("state", "missing");
  if (name.starts_with("vcan")) {
    checkup.problems.push_back(
        {"there is no interface " + name, fmt::format("modprobe vcan && ip link add {} up type vcan", name)});
  } else {
    checkup.problems.push_back({"there is no interface " + name, "modprobe -a gs_usb peak_usb",
                                "plug the adapter in, or load its own driver; 'ip link' lists the interfaces"});
  }
}

std::string rates_text(BitRates rates) {
  if (!rates.known()) return "unknown";
  return fmt::format("{} bit/s{}", rates.nominal, rates.data != 0 ? fmt::format(", FD data {} bit/s", rates.data) : "");
}

std::string state_text(const InterfaceInfo& info) {
  if (!info.up) return "down";
  std::string text = "up";
  if (info.state) text.append(", ").append(kBusStateNames[static_cast<std::size_t>(*info.state)]);
  if (info.counters) text += fmt::format(" (TEC {}, REC {})", info.counters->transmit, info.counters->receive);
  return text;
}

std::string pacing_text(const FlowSettings& flow) {
  constexpr std::array<std::string_view, 4> kEchoes = {
      "no transmit echo is used", "an echo means that the frame has left",
      "the firmware may echo before the frame has left", "the driver echoes before the frame has left"};
  return fmt::format("{}; {}", flow_text(flow), kEchoes[static_cast<std::size_t>(flow.echo)]);
}

std::string recovery_text(const Recovery& recovery) {
  constexpr std::array<std::string_view, 4> kWays = {
      "never recovers", "the kernel restarts it", "the gateway restarts it", "the gateway takes the link down and up"};
  return std::string(kWays[static_cast<std::size_t>(recovery.kind)]) +
         (recovery.kind == Recovery::Kind::kNever ? "" : " after " + duration_text(recovery.delay));
}

// Returns the state that the interface will have once the gateway has applied `setup`.
InterfaceInfo examine_setup(Checkup& checkup, InterfaceInfo info, const SocketCanSettings& port) {
  if (port.setup) {
    try {
      info.link = wanted_link(info, port, *port.setup);
    } catch (const std::runtime_error& error) {
      checkup.problems.push_back({error.what()});
    }
  } else if (!info.up) {
    const BitRates rates = port.bus.rates;
    std::string command = fmt::format("ip link set {} up", port.interface);
    const bool needs_rate = info.is_configurable() && !info.link.rates().known() && !rates.known();
    if (info.is_configurable() && (rates.known() || needs_rate))
      command += fmt::format(" type can bitrate {}", needs_rate ? 500'000 : rates.nominal);
    if (info.is_configurable() && rates.data != 0) command += fmt::format(" dbitrate {} fd on", rates.data);
    checkup.problems.push_back(
        {port.interface + " is down", command, needs_rate ? "replace 500000 with the bit rate of your bus" : ""});
  }
  return info;
}

void examine_recovery(Checkup& checkup, const InterfaceInfo& info, const SocketCanSettings& port) {
  const std::string& name = port.interface;
  const Recovery recovery = choose_recovery(info, port);
  const bool resets = port.setup && port.setup->reset_when_stalled;
  checkup.facts.emplace_back("bus-off", recovery_text(recovery));
  checkup.facts.emplace_back(
      "no acknowledge", resets ? "writing stops, and a reset of the link discards old frames"
                               : "writing stops, but the frames in the controller leave late; 'setup' discards them");
  const std::string down_and_up = fmt::format("ip link set {0} down && ip link set {0} up", name);
  if (recovery.kind == Recovery::Kind::kNever && port.transmits) {
    const bool kernel_can = info.is_configurable() && info.driver().can_restart;
    checkup.problems.push_back({name + " will never recover from bus-off",
                                kernel_can ? down_and_up + " type can restart-ms 100" : "",
                                fmt::format("{}add 'restart: 100ms' to the port", kernel_can ? "or " : "")});
  }
  if (info.state == BusState::kBusOff) {
    checkup.problems.push_back({name + " is bus-off", down_and_up, "check the wiring, termination and bit rate first"});
  } else if (info.state == BusState::kErrorPassive) {
    checkup.problems.push_back({name + " is error-passive", down_and_up,
                                "first check that another node is powered and has the same bit rate"});
  }
}

}  // namespace

Checkup examine_port(const SocketCanSettings& port) {
  Checkup checkup;
  try {
    open_can_socket();
  } catch (const std::runtime_error& error) {
    checkup.problems.push_back({error.what(), "modprobe can_raw"});
    return checkup;
  }
  const InterfaceInfo found = Netlink().query(port.interface).value_or(InterfaceInfo{});
  if (found.index == 0) {
    examine_missing_interface(checkup, port);
    return checkup;
  }
  if (!found.is_can) {
    checkup.problems.push_back({port.interface + " is not a CAN interface", "", "correct the port's 'interface'"});
    return checkup;
  }
  const InterfaceInfo info = examine_setup(checkup, found, port);
  const FlowSettings flow = choose_flow(info, port);
  std::string rates = rates_text(found.is_virtual() ? flow.rates : found.link.rates());
  if (info.link.rates() != found.link.rates()) rates += "; 'setup' sets " + rates_text(info.link.rates());
  checkup.facts = {{"driver", found.driver_name + (found.driver().single_buffer ? ", one transmit buffer" : "")},
                   {"bit rate", rates},
                   {"state", state_text(found) + (port.setup && !found.up ? "; 'setup' brings it up" : "")},
                   {"qdisc", found.qdisc},
                   {"pacing", pacing_text(flow)}};
  for (Problem& problem : link_problems(info, port)) checkup.problems.push_back(std::move(problem));
  if (info.is_virtual()) {
    checkup.facts.emplace_back("bus-off", "cannot happen on a virtual interface");
  } else {
    examine_recovery(checkup, info, port);
  }
  if (port.setup && (needs_setup(found, info.link) || (!info.is_virtual() && port.setup->reset_when_stalled))) {
    require_net_admin(checkup, "'setup'");
  } else if (!info.is_virtual() && choose_recovery(info, port).by_gateway()) {
    require_net_admin(checkup, "restarting " + port.interface);
  }
  return checkup;
}

}  // namespace canroute
