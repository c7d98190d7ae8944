#include "transports/tcp/tcp_port.h"

#include <fmt/core.h>

#include "transports/tcp/beacon.h"
#include "transports/tcp/packet_tunnel.h"

namespace canroute {
namespace {

std::shared_ptr<TcpCarrier> carrier_for(const TcpSettings& settings, PortServices& services) {
  if (settings.channel.name.empty() || settings.carrier.is_tcp_client)
    return std::make_shared<TcpCarrier>(settings.carrier, services);
  const std::string key = "tcp " + settings.carrier.address.canonical_text() + " " +
                          std::string(settings.channel.connection.protocol->name) + " " +
                          listening_of(settings.carrier, "").guard;
  return services.shared_carrier<TcpCarrier>(key, settings.carrier);
}

class TcpPort final : public TwoThreadPort {
 public:
  TcpPort(const TcpSettings& settings, PortServices& services)
      : TwoThreadPort(services), settings_(settings), carrier_(carrier_for(settings, services)) {}

  void start(PortHost& host) override {
    set_host(&host);
    host.condition().rates = settings_.channel.connection.session.far_bus.rates;
    carrier_->attach(host, settings_.channel);
    if (settings_.beacon) beacon_timer_.after(0s);
  }

  void stop() override {
    carrier_->detach(host());
    beacon_timer_.cancel();
    set_host(nullptr);
  }

 private:
  void announce() {
    beacon_timer_.repeat(3s);
    on_control([this, names = carrier_->channel_names()] {
      const auto target =
          settings_.beacon ? Address::from_number(settings_.beacon->host, settings_.beacon->port) : std::nullopt;
      const std::string problem = target ? send_beacon(*target, settings_.carrier.address, names) : "";
      if (!problem.empty())
        beacon_problems_.report(control_journal(), Severity::kWarning,
                                "cannot send the socketcand discovery beacon: " + problem);
    });
  }

  TcpSettings settings_;
  std::shared_ptr<TcpCarrier> carrier_;
  Timer beacon_timer_{loop().scheduler(), [this] { announce(); }};
  StateLog beacon_problems_;  // Control thread.
};

// For a protocol with numbered buses. Ports with the same address and settings share one tunnel, each as one bus.
PortDefinition define_bus_port(const TcpSettings& settings, PortTraits traits) {
  const TcpCarrierSettings& carrier = settings.carrier;
  const ConnectionSettings& connection = settings.channel.connection;
  const std::string key =
      fmt::format("tcp tunnel {} {} {} {} {} {} {}", carrier.address.canonical_text(), carrier.is_tcp_client,
                  listening_of(carrier, "").guard, tunnel_over_tcp(settings).fingerprint(), settings.channel.max_peers,
                  connection.handshake_timeout.count(), connection.send_buffer);
  traits.claims = {claim_of_bus(key, settings.bus)};
  for (Listening& listening : traits.listening) {
    listening.channel = std::to_string(settings.bus);
    listening.guard = key;
    listening.guard_keys = "all the tunnel's keys but 'bus'";
  }
  return {std::move(traits), [settings, key](PortServices& services) {
            return make_bus_port(services.shared_carrier<TcpTunnel>(key, settings), settings.bus);
          }};
}

}  // namespace

PortDefinition define_port(const TcpSettings& settings) {
  const TcpCarrierSettings& carrier = settings.carrier;
  const ConnectionSettings& connection = settings.channel.connection;
  PortTraits traits{.leads_to = carrier.address.text(),
                    .bus = connection.session.far_bus,
                    .has_peers = true,
                    .waits_for_peers = !carrier.is_tcp_client,
                    .protocol = connection.protocol->name,
                    .can_carry = connection.protocol->can_carry,
                    .carries_error_frames = connection.session.error_frames,
                    .delay_without_bus = connection.batch};
  if (!carrier.is_tcp_client) traits.listening = {listening_of(carrier, settings.channel.name)};
  if (connection.protocol->has_numbered_buses) return define_bus_port(settings, std::move(traits));
  return {std::move(traits),
          [settings](PortServices& services) { return std::make_unique<TcpPort>(settings, services); }};
}

}  // namespace canroute
