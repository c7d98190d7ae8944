#include "config/ports/shared_keys.h"

#include <fmt/core.h>

#include "config/files.h"
#include "text/units.h"
#include "transports/links/pacer.h"

namespace canroute {
namespace {

using namespace shapes;

std::vector<std::string> protocol_names(bool over_udp) {
  std::vector<std::string> names;
  for (const Protocol* protocol : kProtocols) {
    if (!over_udp || protocol->datagrams != nullptr) names.emplace_back(protocol->name);
  }
  return names;
}

}  // namespace

Key data_bitrate_key() { return {"data_bitrate", named("bit rate"), "The rate of the FD data phase."}; }
Key restart_key() {
  return {"restart", named("time"),
          "Restart the controller this long after bus-off. If bus-off recurs, the wait doubles each time, up to 10s."};
}
Key play_key() {
  return {"play", named("file"), "A recording to play in real time: a candump log, ASC, BLF, TRC or pcap."};
}
Key play_bus_key() {
  return {"play_bus", one_or_list(named("text")),
          "Play only these buses of the recording, such as `can1`. Default: all, with a warning if there are several."};
}
Key loop_key() { return {"loop", named("flag"), "Play the log again each time it ends."}; }

Key transmit_buffers_key() {
  return {"transmit_buffers", named("integer"),
          "How many transmit buffers the controller has, for `analyze`. With 1, other nodes can take the bus after "
          "each frame. Default: enough for `in_flight`."};
}

void read_bus(const Fields& fields, BusSettings& bus) {
  constexpr std::uint32_t kMaxTransmitBuffers = 256;
  fields.read("bitrate", [&](const Value& rate) { bus.rates.nominal = rate.parse(parse_bitrate); });
  fields.read("data_bitrate", [&](const Value& rate) {
    bus.rates.data = rate.parse(parse_bitrate);
    if (!fields.has("bitrate") && !bus.rates.known()) rate.fail("'data_bitrate' needs 'bitrate' too");
    if (bus.rates.data < bus.rates.nominal) rate.fail("the data phase cannot be slower than 'bitrate'");
  });
  fields.read_integer("in_flight", bus.in_flight, 1, kMaxInFlight);
  fields.read("transmit_buffers",
              [&](const Value& count) { bus.transmit_buffers = count.whole<std::uint32_t>(1, kMaxTransmitBuffers); });
}

void check_client_options(const Fields& fields, const Protocol& protocol, const SessionOptions& session) {
  if (protocol.check_client_options != nullptr)
    fields.read("bitrate", [&](const Value&) { protocol.check_client_options(session); });
}

std::array<std::uint8_t, 6> read_six_bytes(const Value& value) {
  std::array<std::uint8_t, 6> bytes{};
  std::string digits = value.text();
  std::erase_if(digits, [](char letter) { return letter == ':' || letter == '-' || letter == ' '; });
  if (read_hex(digits, bytes) != bytes.size()) value.fail("write six bytes in hex, like \"02:00:00:12:34:56\"");
  return bytes;
}

std::string read_interface(const Value& value) {
  const std::string& name = value.text();
  if (name.empty() || name.size() > 15 || name.find_first_of("/: \t") != std::string::npos || printable(name) != name) {
    value.fail(
        fmt::format("{} is not an interface's name; write it like can0, in at most 15 characters", in_quotes(name)));
  }
  return name;
}

PlaySettings read_play(const Fields& fields) {
  PlaySettings play;
  std::vector<std::string> buses;
  fields.read("play_bus", [&](const Value& names) {
    if (!fields.has("play")) names.fail("'play_bus' needs a log to 'play'");
    for (const Value& name : names.some()) buses.push_back(name.text());
  });
  fields.read("play", [&](const Value& file) {
    const auto path = file.input_file();
    // Ports share a recording only if they play the same buses of it.
    auto& recording = file.source().recordings[path.string() + "\n" + join(buses, "\n")];
    if (!recording) recording = read_recording(path, buses, [&](const std::string& text) { file.warn(text); });
    play.recording = recording;
  });
  fields.read_flag("loop", play.loops);
  if (play.loops && !fields.has("play")) fields["loop"].fail("'loop' needs a log to 'play'");
  return play;
}

std::vector<Key> tunnel_keys(bool over_udp, const std::vector<Key>& own) {
  return extend(map({
                    {"protocol", words(protocol_names(over_udp)), "Default `cannelloni`."},
                    {"listen", named("address"),
                     "The local address. `0.0.0.0` is every IPv4 address, `[::]` every address."},
                    {"allow", one_or_list(named("network")), "Only hosts in these networks may become peers."},
                    {"max_peers", named("integer"), "The most peers at the same time. Default 16."},
                    {"timeout", named("time"), "Consider a peer down if it does not answer for this long. Default 3s."},
                    {"batch", named("time"), "Wait up to this long to fill a packet. Default 0: send at once."},
                }),
                own)
      .keys;
}

Endpoint read_endpoint(const Value& value, std::uint16_t default_port) {
  if (value.is_list()) value.fail("this takes one address; put an IPv6 address in quotes");
  return value.here([&] { return Endpoint::parse(value.text(), default_port); });
}

std::vector<Network> read_allow(const Fields& fields) {
  std::vector<Network> allow;
  fields.read("allow", [&](const Value& networks) {
    for (const Value& network : networks.some()) allow.push_back(network.parse(Network::parse));
  });
  return allow;
}

void read_link_timeout(const Fields& fields, Duration& timeout) {
  fields.read_time("timeout", timeout, 300ms);
  if (timeout > 1h) fields["timeout"].fail("'timeout' is at most 1h");
}

TunnelKeys read_tunnel(const Fields& fields, bool over_udp) {
  TunnelKeys tunnel;
  fields.read("protocol", [&](const Value& name) {
    tunnel.protocol = kProtocols[name.choice(protocol_names(false))];
    if (over_udp && tunnel.protocol->datagrams == nullptr)
      name.fail(fmt::format("{} runs over TCP only; write 'type: tcp'", tunnel.protocol->name));
  });
  fields.read("listen",
              [&](const Value& address) { tunnel.listen = read_endpoint(address, tunnel.protocol->default_port); });
  tunnel.allow = read_allow(fields);
  fields.read_integer("max_peers", tunnel.max_peers, 1, 1000);
  fields.read_time("batch", tunnel.batch);
  read_link_timeout(fields, tunnel.timeout);
  return tunnel;
}

std::vector<Key> stream_keys() {
  return {
      {"stream_id", named("integer"),
       "ieee1722: the 64-bit stream id to send, which is then also the only id accepted. Default: send "
       "0xAABBCCDDEEFF0001, and accept any."},
      {"peer_stream_id", named("integer"), "ieee1722: the only stream id to accept, if it differs from `stream_id`."}};
}

void read_stream_ids(const Fields& fields, TunnelSettings& tunnel) {
  const auto read_id = [](const Value& value) {
    const auto id = Number::parse_whole(value.text());
    if (!id || id->is_negative()) value.fail("write a number of up to 64 bits, like 0xAABBCCDDEEFF0001");
    return id->magnitude();
  };
  fields.read("stream_id", [&](const Value& id) { tunnel.peer_stream_id = tunnel.stream_id = read_id(id); });
  fields.read("peer_stream_id", [&](const Value& id) { tunnel.peer_stream_id = read_id(id); });
}

std::uint8_t read_bus_number(const Fields& fields) {
  std::uint8_t bus = 0;
  fields.read_integer("bus", bus, 0, 31);
  return bus;
}

void refuse_unless(bool applies, const Fields& fields, std::initializer_list<std::string_view> keys,
                   std::string_view condition) {
  for (const std::string_view key : keys) {
    if (!applies)
      fields.read(key,
                  [&](const Value& value) { value.fail(fmt::format("'{}' applies only with {}", key, condition)); });
  }
}

std::string protocols_with(bool Protocol::*ability) {
  std::vector<std::string> names;
  for (const Protocol* protocol : kProtocols) {
    if (protocol->*ability) names.push_back(fmt::format("'protocol: {}'", protocol->name));
  }
  return join(names, " or ");
}

}  // namespace canroute
