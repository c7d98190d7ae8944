#include "config/ports/types.h"

namespace canroute {

// One row for each type, in the order of the reference. A row names the function that its reader defines.
#define CANROUTE_PORT_TYPES(ROW) \
  ROW(socketcan_type)            \
  ROW(udp_type)                  \
  ROW(tcp_type)                  \
  ROW(ethernet_type)             \
  ROW(doip_type)                 \
  ROW(mqtt_type)                 \
  ROW(serial_type)               \
  ROW(simulated_type)            \
  ROW(log_type)

#define CANROUTE_DECLARE(function) PortType function();
#define CANROUTE_CALL(function) function(),

CANROUTE_PORT_TYPES(CANROUTE_DECLARE)  // NOLINT(readability-redundant-declaration): redundant only in a unity build.

const std::vector<PortType>& port_types() {
  static const std::vector<PortType> types = {CANROUTE_PORT_TYPES(CANROUTE_CALL)};
  return types;
}

}  // namespace canroute
