// Several gateways and nodes on shared buses, in virtual time.
#include <fmt/core.h>

#include <deque>
#include <map>

#include "tests/unit/rig.h"

namespace canroute {
namespace {

// A port is attached to the bus of its name. A bus carries one frame at a time, and "wan" only delays them.
class Network {
 public:
  struct Seen {
    std::string frame;
    Duration time;
  };
  static constexpr Duration kFrameTime = 130us;
  static constexpr int kNode = -1;

  void add(const Texts& ports, const std::string& routes) {
    std::string yaml = "ports:\n";
    for (const std::string& name : ports) yaml += fmt::format("  {0}: {{type: socketcan, interface: {0}}}\n", name);
    gateways.emplace_back(yaml + "routes: [" + routes + "]");
  }
  void send(const std::string& bus, const std::string& frame, Duration time, int sender = kNode) {
    offers_.emplace(time, Transfer{bus, frame, sender, false});
  }
  void run_until(Duration end) {
    for (Duration now = next_event(); now <= end; now = next_event()) {
      for (Rig& rig : gateways) rig.scheduler.run_until(TimePoint(now));
      if (!offers_.empty() && offers_.begin()->first == now) carry(offers_.extract(offers_.begin()).mapped(), now);
      for (int index = 0; Rig & rig : gateways) {
        for (const Rig::Sent& sent : std::exchange(rig.sent, {})) send(sent.port, to_text(sent.frame), now, index);
        ++index;
      }
    }
  }
  std::size_t frames() const {
    std::size_t count = 0;
    for (const auto& [bus, frames] : seen) count += frames.size();
    return count;
  }
  std::uint64_t loops() {
    std::uint64_t count = 0;
    for (Rig& rig : gateways) {
      for (const RouteSnapshot& route : rig.gateway.snapshot().routes)
        count += route.counters.incidents[static_cast<std::size_t>(Incident::kLoop)];
    }
    return count;
  }

  std::deque<Rig> gateways;
  std::map<std::string, std::vector<Seen>> seen;
  std::function<void(const std::string& bus, const std::string& frame, Duration time)> on_forwarded;
  Duration wan_delay = 2ms;

 private:
  struct Transfer {
    std::string bus;
    std::string frame;
    int sender;
    bool has_ended;
  };

  Duration next_event() const {
    Duration next = offers_.empty() ? Duration::max() : offers_.begin()->first;
    for (const Rig& rig : gateways) next = std::min(next, rig.scheduler.next_due().time_since_epoch());
    return next;
  }
  void carry(Transfer transfer, Duration now) {
    if (!std::exchange(transfer.has_ended, true)) {
      Duration& free = free_from_[transfer.bus];
      free = transfer.bus == "wan" ? now + wan_delay : std::max(free, now) + kFrameTime + 1ns * dice_.below(2000);
      offers_.emplace(free, transfer);
      return;
    }
    seen[transfer.bus].push_back({transfer.frame, now});
    for (int index = 0; Rig & rig : gateways) {
      if (index++ != transfer.sender && rig.gateway.find_port(transfer.bus) != nullptr)
        rig.receive({transfer.frame}, transfer.bus);
    }
    if (on_forwarded && transfer.sender != kNode) on_forwarded(transfer.bus, transfer.frame, now);
  }

  std::multimap<Duration, Transfer> offers_;
  std::map<std::string, Duration> free_from_;
  Dice dice_{1};  // No two gateways act in the same nanosecond.
};

constexpr const char* kPlain = "{between: [a, b]}";
constexpr const char* kBreaking = "{between: [a, b], break_loops: true}";
constexpr std::size_t kAFewDozen = 72;

TEST(Loops, AreReportedOnceByDefaultAndGoOn) {
  Network network;
  network.add({"a", "b"}, kPlain);
  network.add({"a", "b"}, kPlain);
  network.send("a", "123#AA", 1ms);
  network.run_until(2s);
  EXPECT_GT(network.seen["b"].back().time, 1900ms);
  for (Rig& rig : network.gateways) {
    EXPECT_GE(rig.incidents(Incident::kLoop), 1);
    EXPECT_EQ(rig.outcomes(Outcome::kLooped), 0);
    EXPECT_THAT(rig.journal.lines, ElementsAre(testing::AllOf(HasSubstr("a-b"), HasSubstr("123"), HasSubstr("loop"))));
  }
}

// Three frames, far apart in time, each end in a few dozen.
void expect_to_end(Network& network, const std::string& frame = "123#AA") {
  for (const Duration start : {1s, 3s, 60s}) {
    const std::size_t before = network.frames();
    network.send("a", frame, start);
    network.run_until(start + 1s);
    const std::size_t after = network.frames();
    EXPECT_LE(after - before, kAFewDozen);
    network.run_until(start + 1900ms);
    EXPECT_EQ(network.frames(), after);
  }
  EXPECT_GE(network.loops(), 1);
}

TEST(Loops, EndIfOneGatewayOrBothAskForIt) {
  for (const char* other : {kPlain, kBreaking}) {
    SCOPED_TRACE(other);
    Network network;
    network.add({"a", "b"}, kBreaking);
    network.add({"a", "b"}, other);
    expect_to_end(network);
  }
}

TEST(Loops, EndWhenTheyRunOneWayAndChangeTheId) {
  for (const std::string back : {"set_id: 0x123", "shift_id: 1", "shift_id: -0x100"}) {
    SCOPED_TRACE(back);
    Network network;
    network.add({"a", "b"}, "{from: a, to: b, break_loops: true, rules: [do: {shift_id: 0x100}]}");
    network.add({"a", "b"}, "{from: b, to: a, rules: [do: {" + back + "}]}");
    expect_to_end(network, "00000123#AA");
  }
}

TEST(Loops, EndInARingOfThreeGateways) {
  Network network;
  network.add({"a", "b"}, kBreaking);
  network.add({"b", "wan"}, "{between: [b, wan]}");
  network.add({"wan", "a"}, "{between: [wan, a]}");
  network.send("a", "123#AA", 1s);
  network.run_until(3s);
  EXPECT_LT(network.seen["b"].back().time, 1500ms);
  EXPECT_LE(network.seen["b"].size(), kAFewDozen);
}

// Five ids for a second, each every 10 ms.
void send_live_traffic(Network& network, bool has_counter) {
  for (int count = 0; count < 500; ++count)
    network.send("a", fmt::format("10{0}#0{0}{1:04X}", count % 5, has_counter ? count : 0), 1ms + count * 2ms);
  network.run_until(3s);
}

TEST(Loops, EndOnALiveBus) {
  for (const bool has_counter : {false, true}) {
    for (const char* other : {kPlain, kBreaking}) {
      Network network;
      network.add({"a", "b"}, kBreaking);
      network.add({"a", "b"}, other);
      send_live_traffic(network, has_counter);
      EXPECT_LT(network.seen["b"].back().time, 1100ms) << other << has_counter;
      EXPECT_LE(network.frames(), 500 * 8) << other << has_counter;
    }
  }
}

// Among so many payloads, some share a place in the guard's table.
TEST(Loops, EndForEveryFrameOfABurst) {
  Network network;
  network.add({"a", "b"}, kBreaking);
  network.add({"a", "b"}, kPlain);
  for (int count = 0; count < 100; ++count) network.send("a", fmt::format("{0:03X}#{0:04X}", count), 1ms);
  network.run_until(10s);
  EXPECT_LT(network.seen["b"].back().time, 5s);
}

TEST(Loops, AreNoticedOnALiveBus) {
  for (const bool has_counter : {false, true}) {
    Network network;
    network.add({"a", "b"}, kPlain);
    network.add({"a", "b"}, kPlain);
    send_live_traffic(network, has_counter);
    EXPECT_GE(network.loops(), 1) << has_counter;
  }
}

RC_GTEST_PROP(Loops, LookingForThemKeepsEveryFrameAndTheOrderOfEachId, (std::uint32_t seed)) {
  Dice dice(seed);
  Network network;
  network.add({"a", "b"}, dice.one_in(2) ? kPlain : kBreaking);
  std::array<std::uint32_t, 3> values{};
  Duration time{};
  for (int count = 0; count < 300; ++count) {
    const std::uint32_t id = dice.below(3);
    if (dice.one_in(8)) values.at(id) = dice.below(3);
    network.send("a", fmt::format("10{0}#0{0}0{1}", id, values.at(id)), time += 1us * dice.below(600));
  }
  network.run_until(5s);
  const auto by_id = [&](const char* bus) {
    std::map<std::string, Texts> frames;
    for (const Network::Seen& one : network.seen[bus]) frames[one.frame.substr(0, 3)].push_back(one.frame);
    return frames;
  };
  RC_ASSERT(network.loops() == 0U);
  RC_ASSERT(by_id("a") == by_id("b"));
}

RC_GTEST_PROP(Loops, AreNotSeenInEqualFramesFromBothSides, (std::uint32_t seed)) {
  Dice dice(seed);
  Network network;
  network.add({"a", "b"}, dice.one_in(2) ? kPlain : kBreaking);
  std::size_t sent = 0;
  for (const char* bus : {"a", "b"}) {
    const Duration period = 300us + 1us * dice.below(dice.one_in(2) ? 1000 : 10000);
    const std::uint32_t jitter = 1 + dice.below(200);
    for (Duration time = 1us * dice.below(1000); time < 100ms; time += period, ++sent)
      network.send(bus, "123#00", time + 1us * dice.below(jitter));
  }
  network.run_until(1s);
  RC_ASSERT(network.loops() == 0U);
  RC_ASSERT(network.seen["a"].size() == sent && network.seen["b"].size() == sent);
}

// Each reply prompts the next request at once, so the same frame goes back and forth as fast as the buses allow.
RC_GTEST_PROP(Loops, AreNotSeenInRequestsWithEqualReplies, (std::uint32_t seed)) {
  Dice dice(seed);
  Network network;
  network.add({"a", "b"}, dice.one_in(2) ? kPlain : kBreaking);
  const std::string reply = dice.one_in(2) ? "123#01" : "124#01";
  const std::uint32_t slowest = 1 + dice.below(2000);
  int requests = 1;
  network.on_forwarded = [&](const std::string& bus, const std::string& /*frame*/, Duration time) {
    if (bus == "b" || requests++ < 100)
      network.send(bus, bus == "b" ? reply : "123#01", time + 1us * dice.below(slowest));
  };
  network.send("a", "123#01", 1ms);
  network.run_until(10s);
  RC_ASSERT(network.loops() == 0U);
  RC_ASSERT(network.frames() == 400U);
}

TEST(Loops, ACycleOfOneMillisecondIsNeverDelayedByDefault) {
  Network network;
  network.add({"a", "b"}, kPlain);
  for (int count = 1; count <= 500; ++count) network.send("a", "080#", count * 1ms);
  network.run_until(1s);
  ASSERT_EQ(network.seen["b"].size(), 500);
  for (std::size_t index = 0; index < 500; ++index)
    ASSERT_LE(network.seen["b"][index].time - network.seen["a"][index].time, Network::kFrameTime + 2us);
}

TEST(Loops, ABurstOfPeriodicFramesKeepsItsOrderByDefault) {
  Rig rig("ports: {a: {type: socketcan, interface: a}, b: {type: socketcan, interface: b}}\nroutes: [between: [a, b]]");
  for (int count = 0; count < 2000; ++count, rig.run_for(50us)) {
    const std::string frame = fmt::format("10{0}#0{0}", count % 10);
    ASSERT_THAT(rig.pass({frame}), ElementsAre(frame));
  }
}

TEST(Loops, AreReportedByDefaultIfTheyRunOneWay) {
  Network network;
  network.add({"a", "b"}, "{from: a, to: b}");
  network.add({"a", "b"}, "{from: b, to: a}");
  for (const char* frame : {"123#AA", "124#BB", "125#CC"}) network.send("a", frame, 1ms);
  network.run_until(2s);
  EXPECT_GE(network.loops(), 1);
}

TEST(Loops, EqualFramesThroughASlowTunnelAreNeverDelayedByDefault) {
  Rig rig("ports: {a: {type: udp, peer: 127.0.0.1}, b: {type: socketcan, interface: b}}\nroutes: [between: [a, b]]");
  static_cast<PortHost&>(*rig.gateway.find_port("a")).condition().round_trip = 100ms;
  for (int count = 0; count < 100; ++count, rig.run_for(100ms))
    ASSERT_THAT(rig.pass({"7E8#300800"}), ElementsAre("7E8#300800"));
}

TEST(Loops, AnInnocentFrameIsLetGoBeforeItCouldExpire) {
  Rig rig(
      "ports: {a: {type: socketcan, interface: a}, b: {type: socketcan, interface: b, queue: {max_age: 10ms}}}\n"
      "routes: [{from: a, to: b, break_loops: true}]");
  for (int count = 0; count < 1000; ++count, rig.run_for(7ms)) rig.receive({"123#"});
  EXPECT_EQ(rig.sent.size(), 1000);
}

TEST(Loops, AReloadLetsGoOfAHeldFrame) {
  const std::string yaml =
      "ports: {a: {type: socketcan, interface: a}, b: {type: socketcan, interface: b}}\n"
      "routes: [{from: a, to: b, break_loops: true}]";
  Rig rig(yaml);
  std::size_t received = 0;
  for (; rig.sent.size() == received && received < 20; ++received) {
    rig.run_for(1ms);
    rig.receive({"123#"});
  }
  ASSERT_EQ(rig.sent.size(), received - 1);
  rig.load(yaml);
  rig.run_for(1s);
  EXPECT_EQ(rig.sent.size(), received);
}

}  // namespace
}  // namespace canroute
