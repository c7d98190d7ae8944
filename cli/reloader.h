// Reloads the configuration without blocking the control thread, which feeds the watchdog and serves the monitor. The
// files are read on a worker thread, because a disk can be slow. Then the host names of the listening sockets are
// resolved.
#pragma once

#include "cli/daemon.h"
#include "transports/io/resolver.h"

namespace canroute {

struct LoadedConfiguration {
  std::unique_ptr<ConfigurationFile> file;
  std::optional<Configuration> configuration;
  std::string failure;  // Why there is no configuration, if there is none.
  Resolver::ByEndpoint listen_names;
};

// Runs on the control thread. Only one load or look-up may be in progress at a time.
class Reloader {
 public:
  using Done = std::function<void(LoadedConfiguration&)>;

  Reloader(ControlLoop& loop, const ConfigurationSource& source) : loop_(loop), source_(source), resolver_(loop) {}

  void load(const Done& done);
  // Does only the name look-ups, for a configuration that has already been read. If a port's host name is slow to
  // resolve, this does not wait for it, and the port starts to listen later.
  void look_up_names(const std::shared_ptr<LoadedConfiguration>& loaded, const Done& done);
  [[nodiscard]] bool is_reading() const { return reader_.busy(); }

 private:
  ControlLoop& loop_;
  const ConfigurationSource& source_;
  Resolver resolver_;
  std::shared_ptr<bool> alive_ = std::make_shared<bool>();
  Workers reader_{1};
};

}  // namespace canroute
