// The ports that are tunnels: udp and tcp.
#include <fmt/core.h>

#include "config/ports.h"
#include "transports/io/tls.h"
#include "transports/protocols/protocol.h"

namespace canroute {
namespace {

using namespace shapes;

std::vector<std::string> protocol_names(bool over_udp) {
  std::vector<std::string> names;
  for (const Protocol* protocol : kProtocols) {
    if (!over_udp || protocol->decode_record != nullptr) names.emplace_back(protocol->name);
  }
  return names;
}

std::vector<Key> tunnel_keys(bool over_udp, const std::vector<Key>& own) {
  return extend(map({
                    {"protocol", words(protocol_names(over_udp)), "Default `cannelloni`."},
                    {"listen", named("address"),
                     "The local address. `0.0.0.0` is every IPv4 address, `[::]` every address."},
                    {"allow", one_or_list(named("network")), "Only these may become peers."},
                    {"max_peers", named("integer"), "Peers that may have joined at once. Default 16."},
                    {"timeout", named("time"), "A link with no answer for this long is dead. Default 3s."},
                    {"batch", named("time"), "Wait up to this long to fill a packet. Default 0: send at once."},
                }),
                own)
      .keys;
}

const Shape& tls_shape() {
  static const Shape shape = map({
      {"certificate", named("file"), "Ours, in PEM form, followed by any intermediate ones."},
      {"key", named("file"), "Its private key, in PEM form without a passphrase."},
      {"ca", named("file"), "The authority that must have signed the peer's certificate."},
      {"peer_name", named("text"),
       "The name that the peer's certificate must have. With `connect`, the default is its host."},
      {"verify_peer", named("flag"), "`false` accepts any peer, and only encrypts. Default `true`."},
  });
  return shape;
}

Endpoint read_endpoint(const Value& value, const TunnelSettings& tunnel) {
  if (value.is_list()) value.fail("this takes one address; put an IPv6 address in quotes");
  return value.here([&] { return Endpoint::parse(value.text(), tunnel.protocol->default_port); });
}

TunnelSettings read_tunnel(const Fields& fields, bool over_udp) {
  TunnelSettings tunnel{.protocol = &kCannelloni};
  fields.read("protocol", [&](const Value& name) {
    tunnel.protocol = kProtocols[name.choice(protocol_names(false))];
    if (over_udp && tunnel.protocol->decode_record == nullptr)
      name.fail(fmt::format("{} runs over TCP only; write 'type: tcp'", tunnel.protocol->name));
  });
  fields.read("listen", [&](const Value& address) { tunnel.listen = read_endpoint(address, tunnel); });
  fields.read("allow", [&](const Value& networks) {
    for (const Value& network : networks.some()) tunnel.allow.push_back(network.parse(Network::parse));
  });
  fields.read_integer("max_peers", tunnel.max_peers, 1, 1000);
  fields.read_time("timeout", tunnel.timeout, 300ms);
  fields.read_time("batch", tunnel.batch);
  if (tunnel.timeout > 1h) fields["timeout"].fail("'timeout' is at most 1h");
  return tunnel;
}

void refuse_unless(bool applies, const Fields& fields, std::initializer_list<std::string_view> keys,
                   std::string_view condition) {
  for (const std::string_view key : keys) {
    if (!applies)
      fields.read(key,
                  [&](const Value& value) { value.fail(fmt::format("'{}' applies only with {}", key, condition)); });
  }
}

TransportSettings read_udp(const Fields& fields, PortPlan& /*port*/) {
  UdpSettings settings{read_tunnel(fields, true)};
  fields.read("peer", [&](const Value& peers) {
    for (const Value& peer : peers.some()) {
      const Endpoint endpoint = read_endpoint(peer, settings.tunnel);
      if (endpoint == settings.tunnel.listen) peer.fail("this is the port's own address; name the other end");
      if (std::ranges::count(settings.peers, endpoint) > 0) peer.fail("this peer is listed twice");
      settings.peers.push_back(endpoint);
    }
  });
  fields.read_flag("learn", settings.learn);
  fields.read_time("expiry", settings.expiry, 1s);
  fields.read_integer("mtu", settings.mtu, 160, 65535);
  settings.probes = settings.tunnel.protocol == &kCannelloni;
  refuse_unless(settings.probes, fields, {"probes", "sequence"}, "'protocol: cannelloni'");
  fields.read_flag("probes", settings.probes);
  fields.read_flag("sequence", settings.sequence);
  fields.stop_if_flawed();
  if (settings.peers.empty() && !settings.learn) {
    fields.value().fail("a udp port needs 'peer: HOST:PORT', or 'learn: true' to answer whoever sends to it");
  }
  if (settings.learn && !settings.tunnel.listen) fields["learn"].fail("'learn' needs an address to 'listen' on");
  refuse_unless(settings.learn, fields, {"allow", "max_peers", "expiry"},
                "'learn: true'; otherwise only 'peer' is accepted");
  return settings;
}

std::shared_ptr<TlsContext> read_tls(const Value& value, const TcpSettings& tcp) {
  const Fields fields(value, tls_shape(), "'tls'");
  TlsSettings settings{.peer_name = tcp.connect ? tcp.connect->host : "", .is_server = !tcp.connect};
  fields.read("certificate", [&](const Value& file) { settings.certificate = file.file_text() + "\n"; });
  fields.read("key", [&](const Value& file) { settings.key = file.file_text(); });
  fields.read("ca", [&](const Value& file) { settings.authority = file.file_text(); });
  fields.read("peer_name", [&](const Value& name) { settings.peer_name = name.text(); });
  fields.read_flag("verify_peer", settings.verify_peer);
  fields.stop_if_flawed();
  if (fields.has("certificate") != fields.has("key") || (settings.is_server && !fields.has("key"))) {
    value.fail("'tls' needs both 'certificate' and 'key'");
  }
  if (settings.verify_peer && !fields.has("ca"))
    value.fail("'tls' needs 'ca' to verify the peer, or 'verify_peer: false'");
  return TlsContext::create(settings);
}

void read_socketcand(const Fields& fields, TcpSettings& settings, PortPlan& port) {
  const bool speaks_it = settings.tunnel.protocol == &kSocketcand;
  refuse_unless(speaks_it, fields, {"bus"}, "'protocol: socketcand'");
  refuse_unless(speaks_it && !settings.connect, fields, {"beacon", "error_frames"},
                "'protocol: socketcand' and 'listen'");
  settings.session.bus = port.name;
  fields.read("bus", [&](const Value& name) { settings.session.bus = name.name(); });
  fields.read_flag("error_frames", settings.session.error_frames);
  fields.read("beacon", [&](const Value& beacon) {
    constexpr std::uint16_t kBeaconPort = 42000;
    const bool is_flag = beacon.text().find_first_of(".:") == std::string::npos;
    if (is_flag && !beacon.flag()) return;
    const bool local = settings.tunnel.listen && settings.tunnel.listen->is_loopback();
    settings.beacon =
        Endpoint::parse(!is_flag ? beacon.text() : (local ? "127.0.0.1" : "255.255.255.255"), kBeaconPort);
    if (!Address::from_number(settings.beacon->host, 0))
      beacon.fail("write 'true', or a broadcast address such as 192.0.2.255");
  });
  if (speaks_it && !settings.connect) {
    // Its clients are tools that want every frame in order, and that read in bursts.
    port.queue.size = 16384;
    settings.send_buffer = std::size_t{1} << 20U;
  }
}

TransportSettings read_tcp(const Fields& fields, PortPlan& port) {
  TcpSettings settings{read_tunnel(fields, false)};
  fields.read("connect", [&](const Value& address) { settings.connect = read_endpoint(address, settings.tunnel); });
  fields.read_time("handshake_timeout", settings.handshake_timeout, 100ms);
  read_bus(fields, settings.session.far_bus);
  if (fields.has("listen") == fields.has("connect")) {
    fields.stop_if_flawed();
    fields.value().fail("a tcp port needs either 'listen: ADDRESS:PORT' or 'connect: HOST:PORT'");
  }
  refuse_unless(fields.has("listen"), fields, {"allow", "max_peers"}, "'listen'");
  refuse_unless(fields.has("bitrate"), fields, {"in_flight"}, "'bitrate'");
  if (settings.tunnel.protocol == &kSlcan && settings.connect) check_slcan_rates(fields, settings.session);
  read_socketcand(fields, settings, port);
  fields.read("send_buffer",
              [&](const Value& size) { settings.send_buffer = static_cast<std::size_t>(size.size(0, 16U << 20U)); });
  fields.read("tls", [&](const Value& tls) { settings.tls = read_tls(tls, settings); });
  return settings;
}

}  // namespace

PortType udp_type() {
  return {
      "A tunnel over UDP, with one peer or many. Without `listen` it sends from any free port.",
      tunnel_keys(true,
                  {
                      {"peer", one_or_list(named("address")),
                       "Where to send. Only these hosts are heard, from any of their ports."},
                      {"learn", named("flag"), "Whoever sends a valid datagram becomes a peer."},
                      {"expiry", named("time"), "A learned peer is forgotten after this long a silence. Default 60s."},
                      {"mtu", named("integer"), "The largest IP packet to send. Default 1500."},
                      {"probes", named("flag"),
                       "Send empty datagrams that measure the round trip to another canroute. Default `true`."},
                      {"sequence", named("flag"),
                       "`false` is for a peer that does not number its datagrams: none then counts as a repeat."},
                  }),
      read_udp};
}

PortType tcp_type() {
  return {
      "A tunnel over TCP. It listens for many peers, or connects to one and reconnects.",
      tunnel_keys(
          false,
          {
              {"connect", named("address"), "The server to connect to."},
              {"tls", tls_shape(), "Use TLS 1.3."},
              {"handshake_timeout", named("time"),
               "For connecting and TLS, and again for the protocol's greeting. Default 5s."},
              {"send_buffer", named("size"),
               "Bytes that may wait in the socket, where nothing overtakes or expires. Default 256; 1MiB for a "
               "socketcand listener."},
              {"bitrate", named("bit rate"), "The rate of the bus behind a converter, which paces what is sent to it."},
              {"data_bitrate", named("bit rate"), "The rate of its FD data phase."},
              {"in_flight", named("integer"), "Frames that may be in the converter at once. Default 2."},
              {"bus", named("name"), "socketcand: the bus to offer or to open. Default: the port's name."},
              {"beacon", either(named("flag"), named("address")),
               "socketcand: announce the listener every 3 seconds, by broadcast or to this address."},
              {"error_frames", named("flag"), "socketcand: pass on the error frames of the ports routed here."},
          }),
      read_tcp};
}

}  // namespace canroute
