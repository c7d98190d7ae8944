// Reads the configuration again without holding up the control thread, which feeds the watchdog and serves the monitor.
// The files are read on a worker thread, since a disk can be slow, and then the names to listen on are looked up.
#pragma once

#include "cli/daemon.h"
#include "transports/io/resolver.h"

namespace canroute {

struct LoadedConfiguration {
  std::unique_ptr<ConfigurationFile> file;
  std::optional<Configuration> configuration;
  std::string failure;  // If there is no configuration.
  Resolver::ByEndpoint listen_names;
};

// Control thread. One thing at a time.
class Reloader {
 public:
  using Done = std::function<void(LoadedConfiguration&)>;

  Reloader(ControlLoop& loop, const ConfigurationSource& source) : loop_(loop), source_(source), resolver_(loop) {}

  void load(const Done& done);
  // The second half alone, for a configuration that has been read. A port whose name is slow to resolve is not waited
  // for here; it starts to listen later.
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
