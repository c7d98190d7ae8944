// Reads a port of type `tcp`.

#include "config/ports/shared_keys.h"
#include "config/ports/tls.h"
#include "transports/tcp/tcp_port.h"

namespace canroute {
namespace {

using namespace shapes;

void read_named_bus(const Fields& fields, TcpSettings& settings, PortPlan& port) {
  ConnectionSettings& connection = settings.channel.connection;
  const bool has_names = connection.protocol->has_named_buses;
  const std::string condition = protocols_with(&Protocol::has_named_buses);
  const bool has_numbers = connection.protocol->has_numbered_buses;
  refuse_unless(has_names || has_numbers, fields, {"bus"},
                condition + " or " + protocols_with(&Protocol::has_numbered_buses));
  refuse_unless(!has_numbers, fields, {"bitrate", "data_bitrate"}, "a protocol for CAN converters");
  if (has_numbers) settings.bus = read_bus_number(fields);
  refuse_unless(has_names && connection.is_server, fields, {"beacon", "error_frames"}, condition + " and 'listen'");
  connection.session.bus = port.name;
  fields.read("bus", [&](const Value& name) { connection.session.bus = name.name(); });
  fields.read_flag("error_frames", connection.session.error_frames);
  fields.read("beacon", [&](const Value& beacon) {
    constexpr std::uint16_t kBeaconPort = 42000;
    const bool is_flag = beacon.text().find_first_of(".:") == std::string::npos;
    if (is_flag && !beacon.flag()) return;
    const bool local = settings.carrier.address.is_loopback();
    settings.beacon =
        Endpoint::parse(!is_flag ? beacon.text() : (local ? "127.0.0.1" : "255.255.255.255"), kBeaconPort);
    if (!Address::from_number(settings.beacon->host, 0))
      beacon.fail("write 'true', or a broadcast address such as 192.0.2.255");
  });
  if (!has_names || !connection.is_server) return;
  settings.channel.name = connection.session.bus;
  // The clients of a socketcand server are tools that expect every frame in order and read in bursts, so buffer more.
  port.queue.size = 16384;
  connection.send_buffer = std::size_t{1} << 20U;
}

PortDefinition read_tcp(const Fields& fields, PortPlan& port) {
  const TunnelKeys tunnel = read_tunnel(fields, false);
  const bool is_tcp_client = fields.has("connect");
  TcpSettings settings{{tunnel.listen.value_or(Endpoint{}), is_tcp_client, tunnel.allow},
                       {.connection = {.protocol = tunnel.protocol, .is_server = !is_tcp_client, .batch = tunnel.batch},
                        .max_peers = tunnel.max_peers,
                        .timeout = tunnel.timeout}};
  ConnectionSettings& connection = settings.channel.connection;
  fields.read("connect", [&](const Value& address) {
    settings.carrier.address = read_endpoint(address, tunnel.protocol->default_port);
  });
  fields.read_time("handshake_timeout", connection.handshake_timeout, 100ms);
  read_bus(fields, connection.session.far_bus);
  if (fields.has("listen") == is_tcp_client) {
    fields.stop_if_errors();
    fields.value().fail("a tcp port needs either 'listen: ADDRESS:PORT' or 'connect: HOST:PORT'");
  }
  refuse_unless(!is_tcp_client, fields, {"allow", "max_peers"}, "'listen'");
  refuse_unless(fields.has("bitrate"), fields, {"in_flight", "transmit_buffers"}, "'bitrate'");
  if (is_tcp_client) check_client_options(fields, *tunnel.protocol, connection.session);
  read_named_bus(fields, settings, port);
  fields.read("send_buffer",
              [&](const Value& size) { connection.send_buffer = static_cast<std::size_t>(size.size(0, 16U << 20U)); });
  fields.read("tls", [&](const Value& tls) { settings.carrier.tls = read_tls(tls, settings.carrier); });
  return define_port(settings);
}

}  // namespace

PortType tcp_type() {
  return {
      "tcp",
      "A tunnel over TCP. It listens for many peers, or connects to one and reconnects.",
      tunnel_keys(false,
                  {
                      {"connect", named("address"), "The server to connect to."},
                      {"tls", tls_shape(), "Use TLS 1.3."},
                      {"handshake_timeout", named("time"),
                       "The time allowed for connecting and TLS, and again for the protocol's greeting. Default 5s."},
                      {"send_buffer", named("size"),
                       "How many bytes may wait in the socket. Frames there can no longer be overtaken or expire. "
                       "Default 256, or 1MiB for a socketcand listener."},
                      {"bitrate", named("bit rate"),
                       "The bit rate of the bus behind a converter. Frames are sent to the converter no faster than "
                       "that bus can carry them."},
                      {"data_bitrate", named("bit rate"), "The bit rate of the FD data phase on that bus."},
                      {"in_flight", named("integer"), "Frames that may be in the converter at once. Default 2."},
                      transmit_buffers_key(),
                      {"bus", named("name"),
                       "socketcand: the name of the bus to offer or to open; by default the port's name. ieee1722: the "
                       "bus number, from 0 to 31; by default 0."},
                      {"beacon", either(named("flag"), named("address")),
                       "socketcand: announce the listener every 3 seconds, by broadcast or to this address."},
                      {"error_frames", named("flag"), "socketcand: pass on the error frames of the ports routed here."},
                  }),
      read_tcp,
      {{"tcp", "connect", &kCannelloni},
       {"tcp-listen", "listen", &kCannelloni},
       {"socketcand", "connect", &kSocketcand},
       {"socketcand-listen", "listen", &kSocketcand},
       {"slcan", "connect", &kSlcan},
       {"slcan-listen", "listen", &kSlcan},
       {"waveshare", "connect", &kWaveshare},
       {"waveshare-listen", "listen", &kWaveshare}},
      {{"tcp://HOST:PORT", "cannelloni over TCP; also socketcand://HOST:PORT/BUS, slcan://, waveshare://"},
       {"tcp-listen://ADDRESS:PORT", "a server; also socketcand-listen://, slcan-listen://, waveshare-listen://"}}};
}

}  // namespace canroute
