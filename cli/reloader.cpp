#include "cli/reloader.h"

#include <fmt/core.h>

namespace canroute {
namespace {

constexpr Duration kLongestLookUp = 2s;

struct Listener {
  std::string owner;
  Endpoint address;
  int socket_type;
};

std::vector<Listener> listeners_of(const Configuration& configuration) {
  std::vector<Listener> listeners;
  if (configuration.monitor) listeners.push_back({"the monitor", configuration.monitor->listen, SOCK_STREAM});
  for (const PortPlan& port : configuration.plan.ports) {
    for (const Listening& listening : port.traits().listening)
      listeners.push_back({"port " + port.name, listening.address, listening.socket_type});
  }
  return listeners;
}

// `check` resolves no host names, so it cannot see that two names have the same address. Returns the error message for
// such a conflict, or an empty string.
std::string conflict_of(const std::vector<Listener>& listeners, const Resolver::ByEndpoint& names) {
  std::map<std::pair<int, Address>, const Listener*> taken;
  for (const Listener& listener : listeners) {
    const auto found = names.find(listener.address.text());
    if (found == names.end() || found->second.addresses.empty()) continue;
    const Address& address = found->second.addresses.front();
    const Listener& first = *taken.try_emplace({listener.socket_type, address}, &listener).first->second;
    if (first.address != listener.address) {
      return fmt::format("{} and {} both listen on {}; choose another address or port for one of them", first.owner,
                         listener.owner, address.text());
    }
  }
  return "";
}

}  // namespace

void Reloader::load(const Done& done) {
  const auto loaded = std::make_shared<LoadedConfiguration>();
  const auto go_on = [this, alive = std::weak_ptr(alive_), loaded, done] {
    if (alive.expired()) return;
    if (loaded->configuration) return look_up_names(loaded, done);
    LoadedConfiguration result = std::exchange(*loaded, {});
    done(result);
  };
  try {
    reader_.run([source = source_, loaded, go_on, mailbox = loop_.mailbox()] {
      try {
        loaded->file = source();
        loaded->configuration = loaded->file->read();
        if (!loaded->configuration) loaded->failure = "the configuration has errors";
      } catch (const std::exception& error) {
        loaded->failure = error.what();
      }
      mailbox->post(go_on);
    });
  } catch (const std::exception& error) {
    loaded->failure = error.what();
    loop_.post(go_on);
  }
}

void Reloader::look_up_names(const std::shared_ptr<LoadedConfiguration>& loaded, const Done& done) {
  const std::vector<Listener> listeners = listeners_of(loaded->configuration.value());
  std::vector<Endpoint> addresses;
  addresses.reserve(listeners.size());
  for (const Listener& listener : listeners) addresses.push_back(listener.address);
  resolver_.look_up_all(addresses, kLongestLookUp, [loaded, listeners, done](Resolver::ByEndpoint names) {
    LoadedConfiguration result = std::exchange(*loaded, {});
    result.failure = conflict_of(listeners, names);
    if (!result.failure.empty()) result.configuration.reset();
    result.listen_names = std::move(names);
    done(result);
  });
}

}  // namespace canroute
