// A tunnel's link to one peer. It sends and receives packets, tracks their sequence numbers and the peer's clock, and
// detects a dead peer. Forwarding thread. It allocates only when it opens, when a bus is added, and for a log line.
//
// The link has one backlog for each bus. To fill a packet, it repeatedly takes the most urgent of the backlogs' first
// frames. With redundant paths, every packet is sent on every path, and the receiver keeps the copy that arrives first.
#pragma once

#include "time/peer_clock.h"
#include "transports/links/batcher.h"
#include "transports/tunnel/sequence.h"
#include "transports/tunnel/tunnel.h"

namespace canroute {

// One network path to the peer.
class PacketPath {
 public:
  virtual ~PacketPath() = default;
  // Returns 0 or an errno. After EAGAIN, the path wakes the link once there is room.
  virtual int send(Bytes packet) = 0;
  [[nodiscard]] virtual std::size_t packet_limit(bool is_congested) const = 0;
  // After EAGAIN: whether this many frames will leave so soon that sorting them would only disturb their order.
  [[nodiscard]] virtual bool is_only_briefly_busy(std::size_t /*frames*/) const { return false; }
  [[nodiscard]] virtual const std::string& peer_name() const = 0;
};

class PacketLink {
 public:
  static constexpr std::size_t kMaxPaths = 4;
  static constexpr std::size_t kMaxBuses = 32;

  explicit PacketLink(Tunnel& tunnel);
  PacketLink(const PacketLink&) = delete;
  PacketLink& operator=(const PacketLink&) = delete;
  ~PacketLink();

  // Null removes the path. The link is up while it has a path and the peer is not known to be dead.
  void set_path(std::size_t index, PacketPath* path);
  void add_bus(const Tunnel::Bus& bus);
  void remove_bus(const PortHost& host);

  // Handles the packet in the tunnel's datagram(), which arrived on `path`, and routes its frames.
  void take(std::size_t path, TimePoint when);
  // Call this when a peer that is not a canroute has restarted, so that its sequence numbers start again.
  void restart_sequence() { tracker_.restart_plain(tunnel_.events()); }
  // Whether the tunnel's datagram() continues this peer's session or sequence numbers. `is_same_host` says that it came
  // from the peer's IP address.
  [[nodiscard]] bool recognises_datagram(bool is_same_host) const;
  void ping();
  // Call this several times in each timeout period.
  void check_health();
  // Starts a timer that calls check_health() and ping(), for a link whose carrier does not call them.
  void check_health_regularly();
  void wake();

  [[nodiscard]] bool is_dead(std::size_t path) const;
  [[nodiscard]] Duration round_trip() const;
  [[nodiscard]] std::optional<Duration> clock_error() const { return is_open_ ? clock_.error() : std::nullopt; }
  void describe(std::size_t path, PathCondition& condition) const;

 private:
  // The Link and backlog of one bus.
  struct BusQueue final : Link {
    BusQueue(PacketLink& link, const Tunnel::Bus& bus);
    std::optional<DropReason> refusal(const Frame& frame) override;
    bool transmit(Backlog& own) override { return batcher.should_wait(own) || link.transmit(); }

    PacketLink& link;
    Tunnel::Bus bus;
    std::unique_ptr<Backlog> backlog;  // Null while the link is down.
    Batcher batcher;
    Outgoing* head = nullptr;  // While a packet is being filled: the next frame, already taken from the backlog.
  };
  struct Path {
    PacketPath* transport = nullptr;
    std::uint32_t next_number = 0;
    int last_error = 0;
    NumberWindow numbers;
    PortCondition counts;
    std::uint64_t first = 0;
    TimePoint last_heard = TimePoint::min();
    Duration round_trip{};
    bool was_up = false;
  };
  struct Taken {
    Outgoing* outgoing;
    BusQueue* queue;
  };

  [[nodiscard]] TimePoint now() const { return tunnel_.loop().scheduler().now(); }
  [[nodiscard]] bool is_redundant() const { return paths_.size() > 1; }
  [[nodiscard]] bool sends_trailers() const {
    return settings_.is_between_canroutes() || (peer_session_ && settings_.probes);
  }
  [[nodiscard]] bool sends_times() const {
    return settings_.is_between_canroutes() || (peer_sends_times_ && settings_.probes);
  }
  [[nodiscard]] bool is_up(const Path& path) const { return path.last_heard > now() - settings_.timeout; }
  [[nodiscard]] const std::string& peer_name() const;
  void set_open(bool open);
  void check_paths();

  // Defined in packet_link_in.cpp.
  bool accept(Path& path, const Trailer& trailer, TimePoint when);
  bool accept_plain(std::uint8_t sequence, TimePoint when);
  void take_times(Path& path, const Trailer& trailer, const Trailer::Times& times, TimePoint when);
  void route_frames(TimePoint when);

  // Defined in packet_link_out.cpp.
  bool transmit();
  BusQueue* most_urgent_queue();
  std::size_t fill_packet(std::span<Taken> taken, std::size_t& size);
  bool send_packet();
  int send(Path& path, std::size_t size, std::optional<Trailer> trailer, std::size_t ages_size);
  void send_probe(Path& path, Trailer::Kind kind, std::uint64_t stamp, TimePoint ping_arrival = {});
  void write_header(std::size_t frames, std::size_t size);
  void report_error(Path& path, int error);

  Tunnel& tunnel_;
  const TunnelSettings& settings_;
  std::list<BusQueue> bus_queues_;
  std::array<BusQueue*, kMaxBuses> queues_by_bus_{};
  std::vector<Path> paths_;
  bool is_open_ = false;
  Timer retry_timer_;
  Timer health_timer_;

  std::uint32_t session_;
  std::uint32_t next_number_ = 0;
  std::uint32_t packets_sent_ = 0;
  TimePoint last_ping_ = TimePoint::min();
  SequenceTracker tracker_;
  std::optional<std::uint32_t> peer_session_;  // Set while the peer is known to be a canroute.
  std::optional<std::uint32_t> earlier_session_;
  bool peer_sends_times_ = false;
  PeerClock clock_;
  std::optional<std::uint8_t> last_sequence_;
  bool reported_repeat_ = false;
  bool reported_unknown_bus_ = false;
  bool reported_other_stream_ = false;
  TimePoint last_trailer_;
  TimePoint last_heard_;
};

}  // namespace canroute
