// The port type `ethernet`: IEEE 1722 directly in Ethernet frames, to one station or to a multicast group.
#pragma once

#include "transports/tunnel/tunnel.h"

namespace canroute {

struct MacAddress {
  std::array<std::uint8_t, 6> bytes{};

  [[nodiscard]] bool is_group() const { return (bytes[0] & 1U) != 0; }
  [[nodiscard]] std::string text() const;
};

struct EthernetSettings {
  std::string interface;
  MacAddress peer;
  std::uint16_t vlan = 0;
  std::optional<std::uint8_t> priority;  // If this or `vlan` is set, we send frames with an 802.1Q tag.
  TunnelSettings tunnel;
  std::uint8_t bus = 0;
};

PortDefinition define_port(const EthernetSettings& settings);

}  // namespace canroute
