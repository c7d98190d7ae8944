// A byte that chooses the format, and then a run of packets from one peer, separated by '|', through a whole link.
#include "tests/fuzz/gateway.h"
#include "tests/unit/tunnel_rig.h"

void canroute::fuzz(std::string_view input) {
  if (input.empty()) return;
  const std::array formats = {&kCannelloniDatagrams, &kWaveshareDatagrams, &kIeee1722Datagrams,
                              &kIeee1722EthernetFrames};
  const DatagramFormat* format = formats.at(static_cast<std::uint8_t>(input.front()) % formats.size());
  const Protocol& protocol =
      format->set_bus != nullptr ? kIeee1722 : (format->header_size > 0 ? kCannelloni : kWaveshare);
  TunnelEnd end({.protocol = &protocol, .format = format, .probes = protocol.numbers_datagrams, .largest_packet = 4096},
                protocol.has_numbered_buses ? 2 : 1);
  for (const std::string_view text : split(input.substr(1), '|')) {
    if (!end.take(text)) require(!wrong_protocol(bytes_of(text), protocol).empty());
    require(end.tunnel.datagram().frames.size() <= text.size() / 5);
    std::ranges::for_each(end.tunnel.datagram().frames, require_sound);
    end.link->check_health();
  }
}
