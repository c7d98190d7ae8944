// Declares and reads the keys that several port types share.
#pragma once

#include "config/ports/types.h"
#include "transports/tunnel/tunnel.h"

namespace canroute {

Key data_bitrate_key();
Key transmit_buffers_key();
Key restart_key();
Key play_key();
Key play_bus_key();
Key loop_key();

// Reads "bitrate", "data_bitrate", "in_flight" and "transmit_buffers".
void read_bus(const Fields& fields, BusSettings& bus);
// Reports an error at "bitrate" if a client of this protocol cannot apply these options.
void check_client_options(const Fields& fields, const Protocol& protocol, const SessionOptions& session);
// Reads six bytes that are written like a MAC address.
std::array<std::uint8_t, 6> read_six_bytes(const Value& value);
std::string read_interface(const Value& value);
// Reads "play", "play_bus" and "loop".
PlaySettings read_play(const Fields& fields);

// The keys of every tunnel.
struct TunnelKeys {
  const Protocol* protocol = kProtocols.front();
  std::optional<Endpoint> listen;
  std::vector<Network> allow;
  std::size_t max_peers = 16;
  Duration batch{};
  Duration timeout = 3s;
};
std::vector<Key> tunnel_keys(bool over_udp, const std::vector<Key>& own);
TunnelKeys read_tunnel(const Fields& fields, bool over_udp);
Endpoint read_endpoint(const Value& value, std::uint16_t default_port);
std::vector<Network> read_allow(const Fields& fields);
void read_link_timeout(const Fields& fields, Duration& timeout);
// For IEEE 1722: "stream_id" and "peer_stream_id", and "bus".
std::vector<Key> stream_keys();
void read_stream_ids(const Fields& fields, TunnelSettings& tunnel);
std::uint8_t read_bus_number(const Fields& fields);

// Unless `applies` is true, reports each of these keys that is present, as "'KEY' applies only with CONDITION".
void refuse_unless(bool applies, const Fields& fields, std::initializer_list<std::string_view> keys,
                   std::string_view condition);
// Lists the protocols that have this ability for an error message, like "'protocol: cannelloni'".
std::string protocols_with(bool Protocol::*ability);

}  // namespace canroute
