// Reads a port of type `udp`.

#include "config/ports/shared_keys.h"
#include "transports/udp/udp_port.h"

namespace canroute {
namespace {

using namespace shapes;

PortDefinition read_udp(const Fields& fields, PortPlan& /*port*/) {
  const TunnelKeys tunnel = read_tunnel(fields, true);
  UdpSettings settings{
      {.listen = tunnel.listen, .allow = tunnel.allow, .max_peers = tunnel.max_peers, .timeout = tunnel.timeout},
      tunnel.protocol,
      tunnel.batch};
  UdpCarrierSettings& carrier = settings.carrier;
  fields.read("peer", [&](const Value& peers) {
    for (const Value& peer : peers.some()) {
      const Endpoint endpoint = read_endpoint(peer, tunnel.protocol->default_port);
      if (endpoint == tunnel.listen) peer.fail("this is the port's own address; name the other end");
      if (std::ranges::count(carrier.peers, endpoint) > 0) peer.fail("this peer is listed twice");
      carrier.peers.push_back(endpoint);
    }
  });
  fields.read_flag("learn", carrier.learn);
  fields.read_time("expiry", carrier.expiry, 1s);
  fields.read_integer("mtu", carrier.mtu, 160, 65535);
  settings.probes = tunnel.protocol->numbers_datagrams;
  refuse_unless(settings.probes, fields, {"probes", "sequence"}, protocols_with(&Protocol::numbers_datagrams));
  fields.read_flag("probes", settings.probes);
  fields.read_flag("sequence", settings.sequence);
  fields.stop_if_flawed();
  if (carrier.peers.empty() && !carrier.learn) {
    fields.value().fail("a udp port needs 'peer: HOST:PORT', or 'learn: true' to answer whoever sends to it");
  }
  if (carrier.learn && !tunnel.listen) fields["learn"].fail("'learn' needs an address to 'listen' on");
  refuse_unless(carrier.learn, fields, {"allow", "max_peers", "expiry"},
                "'learn: true'; otherwise only 'peer' is accepted");
  return define_port(settings);
}

// cannelloni sends to a fixed port, which is by default its own. On one machine the two cannot share it.
void listen_on_the_peers_port(BridgeKeys& keys, const Endpoint& peer) {
  if (!peer.is_loopback())
    keys.set_default("listen", Endpoint{peer.host.find(':') == std::string::npos ? "0.0.0.0" : "::", peer.port}.text());
}

void learn_peers(BridgeKeys& keys, const Endpoint& /*listen*/) {
  if (!keys.has("peer")) keys.set_default("learn", "true");
}

}  // namespace

PortType udp_type() {
  return {
      "udp",
      "A tunnel over UDP, with one peer or many. Without `listen` it sends from any free port.",
      tunnel_keys(true,
                  {
                      {"peer", one_or_list(named("address")),
                       "Where to send. Only these hosts are heard, from any of their ports."},
                      {"learn", named("flag"), "Whoever sends a valid datagram becomes a peer."},
                      {"expiry", named("time"), "A learned peer is forgotten after this long a silence. Default 60s."},
                      {"mtu", named("integer"),
                       "The largest IP packet to send. Default 1280, which almost every path carries."},
                      {"probes", named("flag"),
                       "Send empty datagrams that measure the round trip to another canroute. Default `true`."},
                      {"sequence", named("flag"),
                       "`false` is for a peer that does not number its datagrams: none then counts as a repeat."},
                  }),
      read_udp,
      {{.name = "udp", .key = "peer", .protocol = &kCannelloni, .add_defaults = listen_on_the_peers_port},
       {.name = "udp-listen", .key = "listen", .protocol = &kCannelloni, .add_defaults = learn_peers},
       {.name = "waveshare-udp", .key = "peer", .protocol = &kWaveshare, .add_defaults = listen_on_the_peers_port}},
      {{"udp://HOST:PORT", "cannelloni over UDP; listens on the same port unless HOST is local"},
       {"udp-listen://ADDRESS:PORT", "the same, answering whoever sends"},
       {"waveshare-udp://HOST:PORT", "a converter over UDP"}}};
}

}  // namespace canroute
