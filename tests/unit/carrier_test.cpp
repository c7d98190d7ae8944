// Several ports on one UDP carrier, over loopback.
#include "tests/unit/rig.h"
#include "transports/carriers/udp_carrier.h"

namespace canroute {
namespace {

// Takes the datagrams that start with its letter, and answers each.
class LetterPort final : public DatagramPort {
 public:
  LetterPort(char letter, PortHost& host) : letter_(letter), host_(host) {}
  [[nodiscard]] PortHost& port_host() const override { return host_; }
  [[nodiscard]] std::string_view protocol_name() const override { return "letters"; }
  void add_peer(UdpPeer& added) override { peer = &added; }
  void remove_peer(const UdpPeer& /*peer*/) override { peer = nullptr; }
  [[nodiscard]] bool is_dead(const UdpPeer& /*peer*/) const override { return false; }
  bool parse(Bytes datagram, std::size_t /*cut_off*/) override {
    return (text_ = text_of(datagram)).starts_with(letter_);
  }
  [[nodiscard]] std::string why_not_parsed() const override { return "no port has that letter"; }
  [[nodiscard]] bool is_from(const UdpPeer& /*peer*/, const Address& /*sender*/) const override { return false; }
  void deliver(const UdpPeer& /*peer*/, const Address& /*sender*/, TimePoint /*when*/) override {
    seen.push_back(text_);
  }
  void resume() override {}
  void check_health() override {}

  UdpPeer* peer = nullptr;
  Texts seen;

 private:
  char letter_;
  PortHost& host_;
  std::string text_;
};

TEST(UdpCarrier, PortsShareItsSocketAndPeersAndOneCanLeave) {
  Rig rig(Rig::with_rules("- do: forward"));
  EventLoop forwarding;
  ControlLoop control;
  PortServices services{forwarding, control};
  const BoundSocket far = any_udp_socket();
  SocketAddress address = Address::from_number("127.0.0.1", 0).value().for_socket(far.family);
  ASSERT_EQ(bind(far.own.get(), address.get(), address.size), 0);
  ASSERT_EQ(getsockname(far.own.get(), address.get(), &address.size), 0);
  const UdpCarrierSettings settings{.peers = {{"127.0.0.1", Address::from(address.get()).port}}};
  const auto carrier = services.shared_carrier<UdpCarrier>("one", settings);
  EXPECT_EQ(services.shared_carrier<UdpCarrier>("one", settings), carrier);

  LetterPort a('a', *rig.gateway.find_port("a"));
  LetterPort b('b', *rig.gateway.find_port("b"));
  carrier->attach(a);
  carrier->attach(b);
  ASSERT_TRUE(a.peer != nullptr && a.peer == b.peer);
  ASSERT_EQ(a.peer->send(bytes_of("hello")), 0);
  SocketAddress near;
  while (recvfrom(far.own.get(), nullptr, 0, 0, near.get(), &near.size) < 0) std::this_thread::yield();
  const auto send_until_b_has = [&](const Texts& datagrams, std::size_t count) {
    for (const std::string& text : datagrams) sendto(far.own.get(), text.data(), text.size(), 0, near.get(), near.size);
    while (b.seen.size() < count) forwarding.run_once(true);
  };
  send_until_b_has({"a1", "x", "b1"}, 1);
  carrier->detach(a);
  send_until_b_has({"a2", "b2"}, 2);
  carrier->detach(b);
  control.run_posted();
  EXPECT_THAT(a.seen, ElementsAre("a1"));
  EXPECT_THAT(b.seen, ElementsAre("b1", "b2"));
  EXPECT_EQ(rig.port("a").counters.dropped_for(DropReason::kMalformed), 1U);
  EXPECT_EQ(rig.port("b").counters.dropped_for(DropReason::kMalformed), 1U);
}

}  // namespace
}  // namespace canroute
