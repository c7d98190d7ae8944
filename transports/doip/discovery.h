// The UDP side of a DoIP port: announces the vehicle, and answers the queries by which testers find it. It is
// constructed and destroyed on the control thread, and runs on the forwarding thread.
#pragma once

#include "time/token_bucket.h"
#include "transports/carriers/udp_peer.h"
#include "transports/doip/entity.h"
#include "transports/io/receive_batch.h"
#include "transports/services.h"

namespace canroute::doip {

struct DiscoverySettings {
  Endpoint listen;
  std::optional<Address> announce_to;
  std::vector<Network> allow;
};

class Discovery final : private OnBothThreads {
 public:
  // Throws std::runtime_error if the listening address cannot be bound.
  Discovery(DiscoverySettings settings, const Entity& entity, PortServices& services);

  void start(PortHost& host);
  void stop();

 private:
  void open();
  void read();
  void announce();

  DiscoverySettings settings_;
  const Entity& entity_;
  PortHost* host_ = nullptr;
  ListenAddress address_;  // Control thread.
  std::optional<BoundSocket> socket_;
  std::optional<UdpPeer> requester_;
  std::optional<Watch> watch_;
  ReceiveBatch batch_;
  TokenBucket replies_;
  int announcements_left_ = 0;
  Timer announce_timer_{loop().scheduler(), [this] { announce(); }};
};

}  // namespace canroute::doip
