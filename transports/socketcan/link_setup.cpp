#include "transports/socketcan/link_setup.h"

#include <fmt/core.h>

#include <cmath>
#include <fstream>

#include "text/text.h"
#include "transports/io/descriptor.h"

namespace canroute {
namespace {

struct ModeKey {
  std::uint32_t bit;
  std::string_view key;
  std::optional<bool> wanted;
};

void choose_timing(can_bittiming& timing, std::uint32_t rate, std::optional<double> sample_point) {
  const auto point = static_cast<std::uint32_t>(std::lround(sample_point.value_or(0) * 1000));
  // Allow a difference of 0.2 %, because bit timing seldom gives a rate such as 33.3k exactly.
  const bool same_rate = rate == 0 || std::abs(std::int64_t{rate} - timing.bitrate) * 500 <= rate;
  if (same_rate && (point == 0 || point == timing.sample_point)) return;
  timing = {.bitrate = rate != 0 ? rate : timing.bitrate, .sample_point = point};
}

void choose_modes(LinkSettings& link, const InterfaceInfo& info, const SocketCanSettings& port,
                  const LinkSetup& setup) {
  const std::array<ModeKey, 4> keys = {{
      {CAN_CTRLMODE_LISTENONLY, "listen_only", setup.listen_only},
      {CAN_CTRLMODE_ONE_SHOT, "one_shot", setup.one_shot},
      {CAN_CTRLMODE_BERR_REPORTING, "berr_reporting", setup.berr_reporting},
      {CAN_CTRLMODE_FD, "data_bitrate", port.bus.rates.data != 0 ? std::optional(true) : std::nullopt},
  }};
  for (const ModeKey& mode : keys) {
    if (!mode.wanted || *mode.wanted == link.has(mode.bit)) continue;
    if ((info.switchable_modes.value_or(mode.bit) & mode.bit) == 0) {
      throw std::runtime_error(
          fmt::format("cannot configure {}: the driver {} a mode that '{}' asks {}; remove that key", port.interface,
                      *mode.wanted ? "lacks" : "has fixed", mode.key, *mode.wanted ? "for" : "to clear"));
    }
    link.modes ^= mode.bit;
  }
}

void choose_termination(LinkSettings& link, const InterfaceInfo& info, const std::string& name, std::uint16_t ohms) {
  if (ohms == link.termination) return;
  link.termination = ohms;
  if (std::ranges::count(info.terminations, ohms) > 0) return;
  std::vector<std::string> choices;
  for (const std::uint16_t choice : info.terminations) choices.push_back(std::to_string(choice));
  throw std::runtime_error(fmt::format("cannot configure {}: {}", name,
                                       choices.empty() ? "the adapter cannot switch its termination; remove that key"
                                                       : "its 'termination' is one of: " + join(choices)));
}

void require(int error, std::string_view what, const std::string& name) {
  if (error == 0) return;
  std::string_view advice;
  if (error == EPERM) advice = "; grant CAP_NET_ADMIN, or set the link up with 'ip link' and remove 'setup'";
  if (error == EOPNOTSUPP)
    advice = what == "create" ? "; run 'modprobe vcan'"
                              : "; the driver lacks a mode that 'setup' or 'data_bitrate' asks for";
  if (error == EINVAL || error == EDOM) advice = "; check that the controller can make this bit rate and sample point";
  throw std::runtime_error(fmt::format("cannot {} {}: {}{}", what, name, error_text(error), advice));
}

int change_link(Netlink& netlink, const std::string& name, const LinkSettings& from, const LinkSettings& to) {
  int error = from.restart_ms == to.restart_ms ? 0 : netlink.set_restart_delay(name, to.restart_ms);
  if (error == EOPNOTSUPP) error = 0;  // The gateway then does the restart itself.
  if (error == 0 && from.termination != to.termination) error = netlink.set_termination(name, to.termination);
  return error != 0 ? error : netlink.set_modes_and_timing(name, from, to);
}

}  // namespace

LinkSettings wanted_link(const InterfaceInfo& info, const SocketCanSettings& port, const LinkSetup& setup) {
  LinkSettings link = info.link;
  if (!info.is_configurable()) return link;
  choose_modes(link, info, port, setup);
  choose_timing(link.nominal, port.bus.rates.nominal, setup.sample_point);
  if (link.has(CAN_CTRLMODE_FD)) choose_timing(link.data, port.bus.rates.data, setup.data_sample_point);
  if (setup.termination) choose_termination(link, info, port.interface, *setup.termination);
  if (setup.kernel_restart && info.driver().can_restart)
    link.restart_ms = static_cast<std::uint32_t>(std::min<std::int64_t>(*setup.kernel_restart / 1ms, UINT32_MAX));
  // An interface without driver echoes is on a serial line, where slcand may have set a bit rate that netlink does not
  // show.
  if (link.nominal.bitrate == 0 && info.echoes)
    throw std::runtime_error(fmt::format("cannot configure {}: it has no bit rate; add 'bitrate'", port.interface));
  if (link.has(CAN_CTRLMODE_FD) && link.data.bitrate < link.nominal.bitrate) {
    throw std::runtime_error(
        fmt::format("cannot configure {}: it is in FD mode, which needs a data rate of at least the nominal one; add "
                    "'data_bitrate'",
                    port.interface));
  }
  return link;
}

bool needs_setup(const InterfaceInfo& info, const LinkSettings& wanted) { return !info.up || wanted != info.link; }

void set_up_link(Netlink& netlink, const InterfaceInfo& found, const SocketCanSettings& port, const LinkSetup& setup) {
  const std::string& name = port.interface;
  const LinkSettings wanted = wanted_link(found, port, setup);
  if (!needs_setup(found, wanted)) {
    // A controller that is error-passive or worse may still hold stale frames from an earlier program. Take it down and
    // up to discard them.
    if (found.state >= BusState::kErrorPassive && netlink.set_up(name, false) == 0)
      require(netlink.set_up(name, true), "bring up", name);
    return;
  }
  if (found.up) require(netlink.set_up(name, false), "take down", name);
  try {
    require(change_link(netlink, name, found.link, wanted), "configure", name);
    require(netlink.set_up(name, true), "bring up", name);
  } catch (const std::runtime_error&) {
    if (const auto now = netlink.query(name)) change_link(netlink, name, now->link, found.link);
    if (found.up) netlink.set_up(name, true);
    throw;
  }
}

void create_vcan(Netlink& netlink, const std::string& name) {
  const int error = netlink.create_vcan(name);
  require(error == EEXIST ? 0 : error, "create", name);
}

// The kernel holds a USB device's lock while it probes, and reading this attribute waits for the same lock. Unlike
// /sys/class/net, this part of sysfs is the same in every network namespace.
bool wait_for_usb_probe(const InterfaceInfo& info) {
  const std::string device = info.bus_address.substr(0, info.bus_address.find(':'));
  std::string value;
  return static_cast<bool>(std::ifstream("/sys/bus/usb/devices/" + device + "/bConfigurationValue") >> value);
}

}  // namespace canroute
