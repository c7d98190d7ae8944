// A run of packets from one peer, separated by '|', in each format and through a whole link with two buses.
#include "tests/fuzz/gateway.h"
#include "tests/unit/tunnel_rig.h"

void canroute::fuzz(std::string_view input) {
  for (const DatagramFormat* format :
       {&kCannelloniDatagrams, &kWaveshareDatagrams, &kIeee1722Datagrams, &kIeee1722EthernetFrames}) {
    const Protocol& protocol =
        format->set_bus != nullptr ? kIeee1722 : (format->header_size > 0 ? kCannelloni : kWaveshare);
    TunnelEnd end(
        {.protocol = &protocol, .format = format, .probes = protocol.numbers_datagrams, .largest_packet = 4096},
        protocol.has_numbered_buses ? 2 : 1);
    for (const std::string_view text : split(input, '|')) {
      if (!end.take(text)) require(!wrong_protocol(bytes_of(text), protocol).empty());
      require(end.tunnel.datagram().frames.size() <= text.size() / 5);
      std::ranges::for_each(end.tunnel.datagram().frames, require_sound);
      end.link->check_health();
    }
  }
}
