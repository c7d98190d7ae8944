// IEEE 1722 over TCP, which is canroute's own extension. After a greeting from each side, the stream carries the same
// packets as UDP does. Each packet is preceded by its length in two bytes, big-endian.
#pragma once

#include "transports/tcp/tcp_port.h"
#include "transports/tunnel/tunnel.h"

namespace canroute {

TunnelSettings tunnel_over_tcp(const TcpSettings& settings);

class TcpTunnel final : public Tunnel {
 public:
  TcpTunnel(const TcpSettings& settings, PortServices& services);

 private:
  void start() override { carrier_.attach(*this, channel_); }
  void stop() override { carrier_.detach(*this); }

  TcpChannelSettings channel_;
  TcpCarrier carrier_;
};

}  // namespace canroute
