// One peer of a UDP port: the link to it, its sequence numbers, and whether it is alive. Forwarding thread.
#pragma once

#include "transports/batcher.h"
#include "transports/io/event_loop.h"
#include "transports/tunnel/datagram.h"
#include "transports/tunnel/sequence.h"

namespace canroute {

// What the peers of one port share.
struct UdpSocket {
  const UdpSettings& settings;
  EventLoop& loop;
  PortHost& host;
  Watch& watch;
  int fd;
  int family;
  std::vector<std::uint8_t> buffer;
};

class UdpPeer final : private Link {
 public:
  UdpPeer(UdpSocket& socket, std::string name, bool learned);

  // The first is where frames go, and frames are taken from any. The link opens with the first call.
  void set_addresses(const std::vector<Address>& addresses);
  [[nodiscard]] const std::vector<Address>& addresses() const { return addresses_; }
  [[nodiscard]] bool is_learned() const { return learned_; }
  [[nodiscard]] bool is_dead() const { return !backlog_; }
  [[nodiscard]] TimePoint last_heard() const { return last_heard_; }
  [[nodiscard]] Duration round_trip() const { return round_trip_; }
  [[nodiscard]] const Backlog* backlog() const { return backlog_.get(); }
  [[nodiscard]] const std::string& name() const { return name_; }
  // Whether a datagram from an unknown address is this peer's, behind a NAT that has changed its mind.
  [[nodiscard]] bool has_moved_to(const Address& address, const Datagram& datagram) const;

  // Whether the datagram's frames are to be routed.
  bool take(const Datagram& datagram, Bytes bytes, const Address& sender, TimePoint when);
  void ping();
  // Several times in each time-out.
  void check_health();
  void wake() {
    if (backlog_) backlog_->wake();
  }

 private:
  std::optional<DropReason> refusal(const Frame& frame) override;
  bool transmit(Backlog& backlog) override;
  bool send_datagram(Backlog& backlog);
  void send_probe(Trailer::Kind kind, std::uint64_t stamp);
  int send(std::size_t size);

  UdpSocket& socket_;
  std::string name_;
  bool learned_;
  std::vector<Address> addresses_;
  SocketAddress target_;
  std::unique_ptr<Backlog> backlog_;
  Batcher batcher_;
  Timer retry_timer_;
  int last_error_ = 0;

  std::uint32_t session_;
  std::uint32_t next_number_ = 0;
  SequenceTracker tracker_;
  std::optional<std::uint32_t> peer_session_;  // Set while the peer is a canroute.
  std::optional<std::uint8_t> last_sequence_;
  std::uint16_t last_port_ = 0;
  TimePoint last_heard_;
  TimePoint last_trailer_;
  Duration round_trip_{};
};

}  // namespace canroute
