// Reads one entry of "ports".
#pragma once

#include "config/value.h"
#include "gateway/plan.h"

namespace canroute {

// `databases_read` gains a digest of the port's DBC files, on which routes depend.
PortPlan read_port(const std::string& name, const Value& value, std::string& databases_read);

// One type of port: its own keys, and how to read them.
struct PortType {
  std::string_view help;
  std::vector<Key> keys;
  TransportSettings (*read)(const Fields& fields, PortPlan& port);
};

PortType socketcan_type();
PortType udp_type();
PortType tcp_type();
PortType serial_type();
PortType simulated_type();
PortType log_type();

// bitrate, data_bitrate and in_flight.
void read_bus(const Fields& fields, BusSettings& bus);
void check_slcan_rates(const Fields& fields, const SessionOptions& session);

}  // namespace canroute
