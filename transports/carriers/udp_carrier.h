// A UDP socket with its `allow` list and its peers. A peer is either listed in the configuration, or learned from the
// datagrams that it sends.
//
// Ports attach to a carrier, and several ports can share one carrier. Every port sees every datagram, and takes the
// frames that are meant for it. The carrier runs while any port is attached. It is constructed and destroyed on the
// control thread. Its functions are for the forwarding thread, and handling a datagram does not allocate.
#pragma once

#include <list>

#include "time/backoff.h"
#include "time/token_bucket.h"
#include "transports/carriers/udp_peer.h"
#include "transports/io/receive_batch.h"
#include "transports/services.h"

namespace canroute {

struct UdpCarrierSettings {
  std::optional<Endpoint> listen;
  std::vector<Endpoint> peers;
  bool learn = false;
  std::vector<Network> allow;
  std::size_t max_peers = 16;
  Duration timeout = 3s;
  Duration expiry = 60s;
  std::size_t mtu = 1280;  // The minimum MTU of IPv6, which most VPNs and mobile links therefore carry.

  // A text that is equal for two carriers if all their settings except `listen` are equal.
  [[nodiscard]] std::string fingerprint() const;
  // The size of the receive buffer. Larger datagrams are truncated.
  [[nodiscard]] std::size_t largest_datagram() const { return std::max<std::size_t>(mtu, 9216); }
};

// A port, as its carrier sees it.
class DatagramPort {
 public:
  virtual ~DatagramPort() = default;
  [[nodiscard]] virtual PortHost& port_host() const = 0;
  [[nodiscard]] virtual std::string_view protocol_name() const = 0;
  // A peer is added once its address is known.
  virtual void add_peer(UdpPeer& peer) = 0;
  virtual void remove_peer(const UdpPeer& peer) = 0;
  [[nodiscard]] virtual bool is_dead(const UdpPeer& peer) const = 0;

  // Parses a datagram. `cut_off` is how many bytes were lost by truncation. Returns false if the datagram is not in the
  // port's protocol.
  virtual bool parse(Bytes datagram, std::size_t cut_off) = 0;
  // The next three functions refer to the datagram that was parsed last.
  [[nodiscard]] virtual std::string why_not_parsed() const = 0;
  // Whether the datagram comes from `peer` although `sender` is a new address, as happens when a NAT changes its
  // mapping.
  [[nodiscard]] virtual bool is_from(const UdpPeer& peer, const Address& sender) const = 0;
  virtual void deliver(const UdpPeer& peer, const Address& sender, TimePoint when) = 0;

  // Called when the socket is writable again.
  virtual void resume() = 0;
  // Called several times in each timeout period.
  virtual void check_health() = 0;
};

class UdpCarrier final : private OnBothThreads {
 public:
  // Throws std::runtime_error if the listening address cannot be bound.
  UdpCarrier(UdpCarrierSettings settings, PortServices& services);

  void attach(DatagramPort& port);
  void detach(DatagramPort& port);
  // Call this after a send has failed with EAGAIN. Once the socket is writable, every port's resume() is called.
  void wait_for_room();

 private:
  // Resolves the host name of one listed peer, and repeats that periodically. Control thread.
  struct PeerName {
    PeerName(UdpCarrier& carrier, std::size_t index);
    Resolver resolver;
    Backoff backoff{500ms, 5s};
    ControlTimer timer;
  };

  [[nodiscard]] PortHost& first_host() const { return ports_.front()->port_host(); }
  [[nodiscard]] Duration health_period() const { return std::min<Duration>(settings_.timeout / 3, 1s); }
  void open();
  void fit_send_buffer();
  void report_listening(const DatagramPort& port) const;
  void take_resolution(std::size_t index, Resolution resolution);
  void read();
  void take_datagram(int index);
  template <typename Test>
  UdpPeer* find_peer(Test test);
  UdpPeer* known_peer(const Address& sender);
  UdpPeer* learn(const Address& sender);
  [[nodiscard]] bool is_dead(const UdpPeer& peer) const;
  template <typename Test>
  void forget_if(Test test);
  template <typename Cause>
  void refuse(const Address& sender, Cause cause);
  void check_health();

  UdpCarrierSettings settings_;
  std::optional<ListenAddress> address_;  // Control thread.
  std::optional<BoundSocket> socket_;
  ReceiveTimestamps stamps_;
  ReceiveBatch batch_;
  std::optional<Watch> watch_;
  std::vector<DatagramPort*> ports_;
  std::vector<DatagramPort*> parsing_ports_;  // The ports that could parse the current datagram.
  std::list<UdpPeer> peers_;                  // Listed peers come first, then learned peers.
  std::uint32_t overflows_seen_ = 0;
  std::array<std::uint8_t, 16> last_refused_{};
  TokenBucket refusal_log_limit_;
  TokenBucket truncation_log_limit_;
  StateLog name_problems_;
  Timer health_timer_{loop().scheduler(), [this] { check_health(); }};
  std::list<PeerName> names_;  // Control thread.
};

}  // namespace canroute
