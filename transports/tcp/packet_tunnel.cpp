#include "transports/tcp/packet_tunnel.h"

#include "transports/tunnel/packet_link.h"

namespace canroute {
namespace {

constexpr std::string_view kPacketGreeting = "CR1722v1";
constexpr std::size_t kLengthSize = 2;
constexpr std::size_t kLargestStreamPacket = 1400;
// Under congestion packets are kept small, so that an urgent frame waits behind about as few bytes as with the other
// TCP protocols.
constexpr std::size_t kCongestedStreamPacket = 320;

class PacketSession final : public Session, private PacketPath {
 public:
  PacketSession(SessionHost& host, Tunnel& tunnel, std::string peer_name)
      : host_(host), tunnel_(tunnel), peer_name_(std::move(peer_name)) {}

  void start() override { host_.write(kPacketGreeting); }
  [[nodiscard]] bool opens_own_backlogs() const override { return true; }
  std::size_t encode(const Frame& /*frame*/, TimePoint /*received*/, RecordBuffer /*out*/) override { return 0; }
  void write_more() override {
    if (link_) link_->wake();
  }

  std::size_t decode(Bytes input) override {
    if (!link_) return decode_greeting(input);
    if (input.size() < kLengthSize) return 0;
    const std::size_t size = load_big_endian<std::uint16_t>(input);
    if (size <= kLargestStreamPacket && input.size() < kLengthSize + size) return 0;
    if (size > kLargestStreamPacket || !tunnel_.parse(input.subspan(kLengthSize, size), 0)) {
      host_.malformed();
      host_.fail("it sent an invalid IEEE 1722 packet, so the rest of the stream cannot be decoded");
      return 0;
    }
    link_->take(0, host_.arrival());
    return kLengthSize + size;
  }

 private:
  std::size_t decode_greeting(Bytes input) {
    if (!kPacketGreeting.starts_with(text_of(input).substr(0, kPacketGreeting.size()))) {
      host_.fail(wrong_protocol(input, kIeee1722));
      return 0;
    }
    if (input.size() < kPacketGreeting.size() || !host_.established()) return 0;
    link_.emplace(tunnel_).set_path(0, this);
    link_->ping();
    link_->check_health_regularly();
    return kPacketGreeting.size();
  }

  int send(Bytes packet) override {
    std::array<std::uint8_t, kLengthSize> length{};
    store_big_endian(length, static_cast<std::uint16_t>(packet.size()));
    return host_.write_packet(length, packet) ? 0 : EAGAIN;
  }
  [[nodiscard]] std::size_t packet_limit(bool is_congested) const override {
    return is_congested ? kCongestedStreamPacket : kLargestStreamPacket;
  }
  [[nodiscard]] bool is_only_briefly_busy(std::size_t frames) const override {
    return host_.leaves_with_next_ack(frames);
  }
  [[nodiscard]] const std::string& peer_name() const override { return peer_name_; }

  SessionHost& host_;
  Tunnel& tunnel_;
  std::string peer_name_;
  std::optional<PacketLink> link_;
};

}  // namespace

TunnelSettings tunnel_over_tcp(const TcpSettings& settings) {
  const ConnectionSettings& connection = settings.channel.connection;
  return {.protocol = connection.protocol,
          .format = connection.protocol->datagrams,
          .batch = connection.batch,
          .timeout = settings.channel.timeout,
          .is_connection = true,
          .mtu = kLargestStreamPacket,
          .largest_packet = kLargestStreamPacket};
}

TcpTunnel::TcpTunnel(const TcpSettings& settings, PortServices& services)
    : Tunnel(tunnel_over_tcp(settings), services.forwarding),
      channel_(settings.channel),
      carrier_(settings.carrier, services) {
  const std::string name = settings.carrier.is_tcp_client ? settings.carrier.address.text() : "a client";
  channel_.connection.make_session = [this, name](SessionHost& host) {
    return std::make_unique<PacketSession>(host, *this, name);
  };
}

}  // namespace canroute
