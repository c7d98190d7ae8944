// The running gateway: its two threads, its signals, and the swap of one configuration for the next.
#pragma once

#include <functional>
#include <memory>

#include "config/configuration.h"

namespace canroute {

// Called at the start and for each reload. May throw BadInput.
using ConfigurationSource = std::function<std::unique_ptr<ConfigurationFile>()>;

// Called once, before any port is opened.
using DaemonHook = std::function<void(Gateway&, PortServices&)>;

// Returns the exit status.
int run_daemon(const ConfigurationSource& source, const std::string& log_format, const DaemonHook& before_start = {},
               const std::filesystem::path& control_socket = {});

}  // namespace canroute
