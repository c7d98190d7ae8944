// Carries out a port's `setup`. Only what the file names is changed, and a failure puts back what had been changed.
// Control thread.
#pragma once

#include "transports/socketcan/netlink.h"
#include "transports/socketcan/socketcan_port.h"

namespace canroute {

// The interface's present settings, with those that the port names in their place. Touches nothing.
// Throws std::runtime_error if the controller is known to lack what the port asks for.
LinkSettings wanted_link(const InterfaceInfo& info, const SocketCanSettings& port, const LinkSetup& setup);

// Whether set_up_link() would have to change anything, and so needs CAP_NET_ADMIN.
bool needs_setup(const InterfaceInfo& info, const LinkSettings& wanted);

// Configures the link and brings it up. Throws std::runtime_error with the cause and what to do.
void set_up_link(Netlink& netlink, const InterfaceInfo& found, const SocketCanSettings& port, const LinkSetup& setup);

// Throws std::runtime_error.
void create_vcan(Netlink& netlink, const std::string& name);

// A USB driver may announce its interface before it has finished probing, and peak_usb then switches off an adapter
// that was brought up meanwhile. Blocks until the probe has ended. Returns false if that cannot be told.
bool wait_for_usb_probe(const InterfaceInfo& info);

}  // namespace canroute
