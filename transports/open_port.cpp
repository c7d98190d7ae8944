#include "transports/open_port.h"

#include "transports/simulated_bus.h"

namespace canroute {
namespace {

std::unique_ptr<Port> make_port(const SimulatedSettings& settings, PortServices& /*services*/) {
  return make_simulated_bus(settings);
}

}  // namespace

std::unique_ptr<Port> open_port(const TransportSettings& settings, PortServices& services) {
  return std::visit([&](const auto& kind) { return make_port(kind, services); }, settings);
}

Checkup examine(const TransportSettings& settings) {
  return std::visit(
      [](const auto& kind) {
        if constexpr (requires { examine_port(kind); }) return examine_port(kind);
        return Checkup{};
      },
      settings);
}

}  // namespace canroute
