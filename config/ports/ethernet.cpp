// Reads a port of type `ethernet`.
#include "config/ports/shared_keys.h"
#include "transports/ethernet/ethernet_port.h"

namespace canroute {
namespace {

PortDefinition read_ethernet(const Fields& fields, PortPlan& /*port*/) {
  EthernetSettings settings{.interface = read_interface(fields["interface"]),
                            .peer = {read_six_bytes(fields["peer"])},
                            .tunnel = {.protocol = &kIeee1722, .format = &kIeee1722EthernetFrames, .mtu = 1500},
                            .bus = read_bus_number(fields)};
  TunnelSettings& tunnel = settings.tunnel;
  fields.read("protocol", [](const Value& name) { static_cast<void>(name.choice({std::string(kIeee1722.name)})); });
  fields.read_integer("vlan", settings.vlan, 0, 4094);
  fields.read("priority", [&](const Value& priority) { settings.priority = priority.whole<std::uint8_t>(0, 7); });
  fields.read_integer("mtu", tunnel.mtu, 160, 9000);
  tunnel.largest_packet = std::max<std::size_t>(tunnel.mtu, 1500);
  fields.read_time("batch", tunnel.batch);
  read_link_timeout(fields, tunnel.timeout);
  read_stream_ids(fields, tunnel);
  // A multicast group can have many senders, each with its own sequence numbers and clock, so both features are off.
  tunnel.probes = tunnel.sequence = !settings.peer.is_group();
  refuse_unless(tunnel.probes, fields, {"probes", "sequence", "timeout"},
                "a unicast 'peer', and not with a multicast group");
  fields.read_flag("probes", tunnel.probes);
  fields.read_flag("sequence", tunnel.sequence);
  return define_port(settings);
}

}  // namespace

PortType ethernet_type() {
  using namespace shapes;
  const Shape keys = map({
      {"protocol", words({"ieee1722"}), "The only protocol for this type of port, and the default."},
      {"interface", named("name"), "The Ethernet interface, such as `eth0`.", kRequired},
      {"peer", named("text"), "The MAC address of the other station, or of a multicast group to send to and to join.",
       kRequired},
      {"bus", named("integer"),
       "This port's bus number, from 0 to 31. Ports that differ only in `bus` share their packets. Default 0."},
      {"vlan", named("integer"), "The VLAN to send and receive in. Default: none."},
      {"priority", named("integer"), "The priority in the VLAN tag, from 0 to 7."},
      {"mtu", named("integer"), "The largest payload to send. Default 1500."},
      {"batch", named("time"), "Wait up to this long to fill a packet. Default 0: send at once."},
      {"timeout", named("time"),
       "Consider the peer down if it is another canroute and does not answer for this long. Default 3s."},
      {"probes", named("flag"), "Send empty packets to detect whether the peer is another canroute. Default `true`."},
      {"sequence", named("flag"), "Set this to `false` if the peer does not number its packets."},
  });
  return {"ethernet",
          "IEEE 1722 in Ethernet frames of type 0x22F0. It needs CAP_NET_RAW.",
          extend(keys, stream_keys()).keys,
          read_ethernet,
          {},
          {}};
}

}  // namespace canroute
