// A UDP socket with its `allow` list and its peers, which are listed or have made themselves known.
//
// Ports attach to a carrier, and several can share one. Each is shown every datagram, and takes what is meant for it.
// The carrier runs while any port is attached. It is made and destroyed on the control thread, and its functions are
// for the forwarding thread, where a datagram costs no allocation.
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
  std::size_t mtu = 1280;  // What every IPv6 path carries, and so most VPNs and mobile links.

  // Stands for all but the address.
  [[nodiscard]] std::string fingerprint() const;
  // Larger ones are cut off.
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

  // Reads a datagram, which had `cut_off` more bytes than these. False if it is not of the port's protocol.
  virtual bool parse(Bytes datagram, std::size_t cut_off) = 0;
  // The next three are about the datagram that was parsed last.
  [[nodiscard]] virtual std::string why_not_parsed() const = 0;
  // Whether it comes from this peer after all, behind a NAT that has given it another address.
  [[nodiscard]] virtual bool is_from(const UdpPeer& peer, const Address& sender) const = 0;
  virtual void deliver(const UdpPeer& peer, const Address& sender, TimePoint when) = 0;

  // The socket has room again.
  virtual void resume() = 0;
  // Several times in each time-out.
  virtual void check_health() = 0;
};

class UdpCarrier final : private OnBothThreads {
 public:
  // Throws std::runtime_error if the address cannot be had.
  UdpCarrier(UdpCarrierSettings settings, PortServices& services);

  void attach(DatagramPort& port);
  void detach(DatagramPort& port);
  // After a send has failed with EAGAIN. Each port is then resumed.
  void wait_for_room();

 private:
  // Keeps one listed peer's name resolved. Control thread.
  struct Name {
    Name(UdpCarrier& carrier, std::size_t index);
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
  ReceiveStamps stamps_;
  ReceiveBatch batch_;
  std::optional<Watch> watch_;
  std::vector<DatagramPort*> ports_;
  std::vector<DatagramPort*> readers_;  // The ports that have parsed the datagram in hand.
  std::list<UdpPeer> peers_;            // The listed ones come first.
  std::uint32_t overflows_seen_ = 0;
  std::array<std::uint8_t, 16> last_refused_{};
  TokenBucket refusal_lines_;
  TokenBucket truncation_lines_;
  StateLog name_problems_;
  Timer health_timer_{loop().scheduler(), [this] { check_health(); }};
  std::list<Name> names_;  // Control thread.
};

}  // namespace canroute
