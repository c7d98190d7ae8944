// Runs the gateway as a process: starts its two threads, handles signals, and swaps the configuration on a reload.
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
