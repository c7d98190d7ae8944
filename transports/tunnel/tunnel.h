// The base of a tunnel that carries frames in packets: over UDP, over raw Ethernet, or for IEEE 1722 over TCP.
//
// Each port of the tunnel is one of its buses, and all buses share the same packets. The tunnel has one PacketLink for
// each peer, and each PacketLink has one backlog for each bus. A subclass owns the carrier, and gives each link the
// paths to its peer. The tunnel runs while any port is attached. It is constructed and destroyed on the control thread,
// and its functions are for the forwarding thread.
#pragma once

#include <list>

#include "transports/protocols/datagram.h"
#include "transports/services.h"

namespace canroute {

class PacketLink;

struct TunnelSettings {
  const Protocol* protocol = nullptr;
  const DatagramFormat* format = nullptr;
  Duration batch{};
  Duration timeout = 3s;
  bool probes = true;
  bool sequence = true;
  bool is_connection = false;                    // True over TCP, where the carrier counts the "connected" events.
  std::uint64_t stream_id = 0xAABBCCDDEEFF0001;  // The default is the id that Open1722's programs expect.
  std::optional<std::uint64_t> peer_stream_id;   // Empty to accept any.
  std::vector<std::string> path_names;           // Empty unless the tunnel has redundant paths.
  std::size_t mtu = 1280;
  std::size_t largest_packet = 0;  // The size limit of a packet, sent or received.

  // Only canroute supports TCP packet tunnels and redundant paths, so these send trailers from the first packet on.
  [[nodiscard]] bool is_between_canroutes() const { return is_connection || !path_names.empty(); }
  [[nodiscard]] std::string fingerprint() const;
};

// The carrier sees the whole tunnel as a single PortHost. Log lines and malformed input are attributed to the tunnel's
// first port, and tunnel events are counted for all its ports.
class Tunnel : public PortHost {
 public:
  struct Bus {
    PortHost* host;
    std::uint8_t number;
  };

  Tunnel(TunnelSettings settings, EventLoop& loop);
  ~Tunnel() override;

  void attach(PortHost& host, std::uint8_t bus);
  void detach(const PortHost& host);

  // The remaining public functions are for the links and the carrier.
  [[nodiscard]] const TunnelSettings& settings() const { return settings_; }
  [[nodiscard]] EventLoop& loop() const { return loop_; }
  [[nodiscard]] const std::vector<Bus>& buses() const { return buses_; }
  [[nodiscard]] std::span<std::uint8_t> buffer() { return buffer_; }
  // Parses a packet into datagram(). Returns false if the packet is not in the tunnel's protocol.
  bool parse(Bytes packet, std::size_t cut_off);
  [[nodiscard]] const Datagram& datagram() const { return datagram_; }
  [[nodiscard]] Bytes packet() const { return packet_; }
  // Events are gathered here, until publish_events() adds them to every port.
  PortCondition& events() { return gathered_; }
  void publish_events();
  // Call this after routing each frame. During a long turn of the event loop, it flushes the routed frames at
  // intervals.
  void note_routed();
  void add_link(PacketLink& link) { links_.push_back(&link); }
  void remove_link(const PacketLink& link) { std::erase(links_, &link); }
  // Copies the round-trip time, the clock error and the state of the paths to every port's condition.
  void publish_health();

  void write(Severity severity, std::string text) override { first().write(severity, std::move(text)); }
  Scheduler& scheduler() override { return loop_.scheduler(); }
  PortCondition& condition() override;
  void lost(DropReason reason, std::uint64_t count) override { first().lost(reason, count); }
  void flush() override { first().flush(); }

 protected:
  virtual void start() = 0;
  // Must destroy every link.
  virtual void stop() = 0;

 private:
  [[nodiscard]] PortHost& first() const { return *buses_.front().host; }
  // PortHost requires these, but no carrier calls them: frames go through the links, which know each frame's bus.
  std::unique_ptr<Backlog> open(Link& link) override { return first().open(link); }
  void received(const Frame& frame, TimePoint when, const Backlog* sender) override {
    first().received(frame, when, sender);
  }
  void received_with_age(const Frame& frame, TimePoint when, TimePoint origin, const Backlog* sender) override {
    first().received_with_age(frame, when, origin, sender);
  }
  Reception received_message(const DiagnosticMessage& request, TimePoint when, const Backlog& sender) override {
    return first().received_message(request, when, sender);
  }
  void resume_messages() override { first().resume_messages(); }
  [[nodiscard]] bool reaches_an_ecu() const override { return first().reaches_an_ecu(); }

  TunnelSettings settings_;
  EventLoop& loop_;
  std::vector<Bus> buses_;
  std::vector<PacketLink*> links_;
  std::vector<std::uint8_t> buffer_;
  Bytes packet_;
  Datagram datagram_;
  PortCondition gathered_;
  Timer publish_timer_;
  std::uint64_t turn_ = 0;
  std::size_t routed_in_turn_ = 0;
};

// A port that is one bus of a tunnel.
std::unique_ptr<Port> make_bus_port(std::shared_ptr<Tunnel> tunnel, std::uint8_t bus);

// The claim that stops two ports of one tunnel from using the same bus number.
Claim claim_of_bus(const std::string& tunnel, std::uint8_t bus);

}  // namespace canroute
