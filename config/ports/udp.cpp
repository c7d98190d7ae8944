// Reads a port of type `udp`.

#include <fmt/core.h>

#include "config/ports/shared_keys.h"
#include "transports/tunnel/packet_link.h"
#include "transports/udp/udp_port.h"

namespace canroute {
namespace {

using namespace shapes;

const Shape& path_shape() {
  static const Shape shape = map({
      {"listen", named("address"), "This path's local address."},
      {"peer", named("address"), "The other canroute's address on this path."},
      {"learn", named("flag"), "In place of `peer`: any host that sends a valid datagram becomes the peer."},
      {"allow", one_or_list(named("network")), "With `learn`, only a host in these networks may become the peer."},
  });
  return shape;
}

// Reads "peer" and "learn" of the port or of one of its paths. `carrier.listen` must already be set.
void read_far_end(const Fields& fields, const Protocol& protocol, UdpCarrierSettings& carrier) {
  fields.read("peer", [&](const Value& peers) {
    for (const Value& peer : peers.some()) {
      const Endpoint endpoint = read_endpoint(peer, protocol.default_port);
      if (endpoint == carrier.listen) peer.fail("this is the port's own address; name the other end");
      if (std::ranges::count(carrier.peers, endpoint) > 0) peer.fail("this peer is listed twice");
      carrier.peers.push_back(endpoint);
    }
  });
  fields.read_flag("learn", carrier.learn);
  fields.stop_if_errors();
  if (carrier.peers.empty() && !carrier.learn) {
    fields.value().fail("a udp port needs 'peer: HOST:PORT', or 'learn: true' to answer whoever sends to it");
  }
  if (carrier.learn && !carrier.listen) fields["learn"].fail("'learn' needs an address to 'listen' on");
}

void read_paths(const Fields& port, const UdpCarrierSettings& common, UdpSettings& settings) {
  refuse_unless(false, port, {"listen", "peer", "learn", "allow", "max_peers", "probes", "sequence"},
                "a port without 'paths'");
  const Protocol& protocol = *settings.tunnel.protocol;
  const auto paths = port["paths"].entries();
  if (paths.size() < 2 || paths.size() > PacketLink::kMaxPaths)
    port["paths"].fail(
        fmt::format("give from 2 to {} paths, each under a name such as 'cable'", PacketLink::kMaxPaths));
  for (const auto& [name, value] : paths) {
    const Fields fields(value, path_shape(), "a path");
    UdpCarrierSettings carrier = common;
    carrier.max_peers = 1;
    carrier.allow = read_allow(fields);
    fields.read("listen",
                [&](const Value& address) { carrier.listen = read_endpoint(address, protocol.default_port); });
    read_far_end(fields, protocol, carrier);
    refuse_unless(carrier.learn, fields, {"allow"}, "'learn: true'");
    if (carrier.peers.size() + (carrier.learn ? 1 : 0) > 1)
      value.fail("a path has one peer; give either one 'peer' or 'learn: true'");
    if (carrier.listen && std::ranges::count(settings.carriers, carrier.listen, &UdpCarrierSettings::listen) > 0)
      fields["listen"].fail("another path listens here already; give each its own address or port");
    settings.tunnel.path_names.push_back(name.name());
    settings.carriers.push_back(std::move(carrier));
  }
}

PortDefinition read_udp(const Fields& fields, PortPlan& /*port*/) {
  const TunnelKeys keys = read_tunnel(fields, true);
  const Protocol& protocol = *keys.protocol;
  UdpCarrierSettings carrier{
      .listen = keys.listen, .allow = keys.allow, .max_peers = keys.max_peers, .timeout = keys.timeout};
  fields.read_time("expiry", carrier.expiry, 1s);
  fields.read_integer("mtu", carrier.mtu, 160, 65535);
  UdpSettings settings{.tunnel = {.protocol = &protocol,
                                  .format = protocol.datagrams,
                                  .batch = keys.batch,
                                  .timeout = keys.timeout,
                                  .probes = protocol.numbers_datagrams,
                                  .mtu = carrier.mtu,
                                  .largest_packet = carrier.largest_datagram()},
                       .bus = read_bus_number(fields)};
  refuse_unless(protocol.numbers_datagrams, fields, {"probes", "sequence", "paths"},
                protocols_with(&Protocol::numbers_datagrams));
  refuse_unless(protocol.has_numbered_buses, fields, {"bus", "stream_id", "peer_stream_id"},
                protocols_with(&Protocol::has_numbered_buses));
  fields.read_flag("probes", settings.tunnel.probes);
  fields.read_flag("sequence", settings.tunnel.sequence);
  read_stream_ids(fields, settings.tunnel);
  if (fields.has("paths")) {
    read_paths(fields, carrier, settings);
  } else {
    read_far_end(fields, protocol, carrier);
    refuse_unless(carrier.learn, fields, {"allow", "max_peers", "expiry"},
                  "'learn: true'; otherwise only 'peer' is accepted");
    settings.carriers = {carrier};
  }
  return define_port(settings);
}

// cannelloni sends to a fixed UDP port, which by default is the port that it listens on. So listen on the same port as
// the peer, unless the peer is on this machine and already uses that port.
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
      tunnel_keys(
          true,
          extend(
              map({
                  {"peer", one_or_list(named("address")),
                   "The addresses to send to. Datagrams are accepted only from these hosts, from any source port."},
                  {"learn", named("flag"), "Any host that sends a valid datagram becomes a peer."},
                  {"expiry", named("time"), "Forget a learned peer that has sent nothing for this long. Default 60s."},
                  {"mtu", named("integer"),
                   "The largest IP packet to send. Default 1280, which almost every path carries."},
                  {"probes", named("flag"),
                   "Send empty datagrams to detect whether the peer is another canroute, and to measure the round trip "
                   "and the peer's clock. Default `true`."},
                  {"sequence", named("flag"),
                   "Set this to `false` if the peer does not number its datagrams. No datagram then counts as a "
                   "duplicate."},
                  {"paths", dictionary(path_shape()),
                   "In place of `listen` and `peer`: redundant paths to one other canroute, by name. Every packet is "
                   "sent on every path."},
                  {"bus", named("integer"),
                   "ieee1722: this port's bus, from 0 to 31. Ports with the same addresses share their packets. "
                   "Default 0."},
              }),
              stream_keys())
              .keys),
      read_udp,
      {{.name = "udp", .key = "peer", .protocol = &kCannelloni, .add_defaults = listen_on_the_peers_port},
       {.name = "udp-listen", .key = "listen", .protocol = &kCannelloni, .add_defaults = learn_peers},
       {.name = "waveshare-udp", .key = "peer", .protocol = &kWaveshare, .add_defaults = listen_on_the_peers_port},
       {.name = "ieee1722", .key = "peer", .protocol = &kIeee1722, .add_defaults = listen_on_the_peers_port},
       {.name = "ieee1722-listen", .key = "listen", .protocol = &kIeee1722, .add_defaults = learn_peers}},
      {{"udp://HOST:PORT", "cannelloni over UDP; listens on the same port unless HOST is local"},
       {"udp-listen://ADDRESS:PORT", "cannelloni over UDP; answers any host that sends to it"},
       {"waveshare-udp://HOST:PORT", "a converter over UDP"},
       {"ieee1722://HOST:PORT/BUS", "IEEE 1722 over UDP; also ieee1722-listen://"}}};
}

}  // namespace canroute
