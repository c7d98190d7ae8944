// A UDP port's link to one peer: its datagrams, their sequence numbers, and whether the peer is alive. Forwarding
// thread.
#pragma once

#include "transports/links/batcher.h"
#include "transports/protocols/datagram.h"
#include "transports/udp/sequence.h"
#include "transports/udp/udp_port.h"

namespace canroute {

class UdpLink final : private Link {
 public:
  // What the links of one port share.
  struct Shared {
    const UdpSettings& settings;
    EventLoop& loop;
    UdpCarrier& carrier;
    PortHost* host;
    std::vector<std::uint8_t> buffer;
  };

  UdpLink(Shared& shared, UdpPeer& peer);

  [[nodiscard]] bool is_dead() const { return !backlog_; }
  [[nodiscard]] Duration round_trip() const { return round_trip_; }
  [[nodiscard]] const Backlog* backlog() const { return backlog_.get(); }
  // Whether a datagram from an unknown address is this peer's, behind a NAT that has given it another address.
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
  bool accept_plain(std::uint8_t sequence, Bytes bytes, TimePoint when);
  int send(std::size_t size) { return peer_.send(Bytes(shared_.buffer).first(size)); }

  Shared& shared_;
  UdpPeer& peer_;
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
  bool reported_repeat_ = false;
  TimePoint last_trailer_;
  Duration round_trip_{};
};

}  // namespace canroute
