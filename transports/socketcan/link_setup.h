// Applies a port's `setup` to its interface. Only the settings that the configuration names are changed, and after a
// failure the old settings are restored. Control thread.
#pragma once

#include "transports/socketcan/netlink.h"
#include "transports/socketcan/socketcan_port.h"

namespace canroute {

// Returns the interface's current settings, overridden by those that the port names. Changes nothing. Throws
// std::runtime_error if the controller is known not to support a requested setting.
LinkSettings wanted_link(const InterfaceInfo& info, const SocketCanSettings& port, const LinkSetup& setup);

// Whether set_up_link() would have to change anything, and so needs CAP_NET_ADMIN.
bool needs_setup(const InterfaceInfo& info, const LinkSettings& wanted);

// Configures the link and brings it up. Throws std::runtime_error with the cause and what to do.
void set_up_link(Netlink& netlink, const InterfaceInfo& found, const SocketCanSettings& port, const LinkSetup& setup);

// Throws std::runtime_error.
void create_vcan(Netlink& netlink, const std::string& name);

// A USB driver may announce its interface before it has finished probing, and peak_usb then switches off an adapter
// that was brought up meanwhile. This blocks until the probe has ended. Returns false if the end cannot be detected.
bool wait_for_usb_probe(const InterfaceInfo& info);

}  // namespace canroute
