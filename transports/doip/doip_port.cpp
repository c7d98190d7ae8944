#include "transports/doip/doip_port.h"

namespace canroute {
namespace {

constexpr Protocol kDoip{"doip", doip::kDefaultPort, [](const Frame& /*frame*/) { return false; }, nullptr};

class DoipPort final : public Port {
 public:
  DoipPort(const DoipSettings& settings, PortServices& services)
      : entity_{settings.entity},
        // The carrier gets no peer limit. The entity enforces the limit itself, because it must send alive checks to
        // the connected testers before it refuses a new tester.
        channel_{
            .connection = {.protocol = &kDoip,
                           .is_server = true,
                           .handshake_timeout = settings.handshake_timeout,
                           .send_buffer = settings.entity.max_size,
                           .make_session = [this](SessionHost& host) { return doip::make_session(host, entity_); }},
            .max_peers = SIZE_MAX,
            .timeout = settings.timeout},
        carrier_(settings.carrier, services) {
    if (settings.discovery) discovery_.emplace(*settings.discovery, entity_, services);
  }

  void start(PortHost& host) override {
    host_ = &host;
    entity_.is_ready = [&host] { return host.reaches_an_ecu(); };
    carrier_.attach(host, channel_);
    if (discovery_) discovery_->start(host);
  }

  void stop() override {
    if (discovery_) discovery_->stop();
    carrier_.detach(*host_);
  }

 private:
  doip::Entity entity_;
  TcpChannelSettings channel_;
  TcpCarrier carrier_;
  std::optional<doip::Discovery> discovery_;
  PortHost* host_ = nullptr;
};

}  // namespace

PortDefinition define_port(const DoipSettings& settings) {
  PortTraits traits{.leads_to = settings.carrier.address.text(),
                    .has_peers = true,
                    .waits_for_peers = true,
                    .protocol = kDoip.name,
                    .listening = {listening_of(settings.carrier, "")},
                    .can_carry = kDoip.can_carry,
                    .largest_message = settings.entity.max_size};
  if (settings.discovery) traits.listening.push_back({settings.discovery->listen, SOCK_DGRAM});
  return {std::move(traits),
          [settings](PortServices& services) { return std::make_unique<DoipPort>(settings, services); }};
}

}  // namespace canroute
