// Packet tunnels without sockets: the peer's clock, IEEE 1722, shared buses and redundant paths.
#include "tests/unit/rig.h"
#include "tests/unit/tunnel_rig.h"

namespace canroute {
namespace {

// A peer whose clock is `offset` behind ours.
struct ClockPair {
  void exchange(Duration there, Duration back) {
    const TimePoint sent = now;
    const Duration arrival = (now + there).time_since_epoch() - offset;
    now += there + back;
    clock.note_arrival(arrival, now);
    clock.note_ping(sent, arrival);
  }
  [[nodiscard]] Duration mistake() const { return abs(clock.local_time(now.time_since_epoch() - offset) - now); }

  PeerClock clock;
  TimePoint now{1000h};
  Duration offset = 77h;
};

RC_GTEST_PROP(PeerClock, IsNeverWrongByMoreThanItSaysUnderDriftAndStalls, (std::uint32_t seed)) {
  Dice dice(seed);
  ClockPair pair;
  const Duration drift_per_second = 1us * (static_cast<int>(dice.below(381)) - 190);
  for (int second = 0; second < 600; ++second) {
    const auto delay = [&] { return 5ms + 1us * dice.below(dice.one_in(3) ? 2000000 : 2000); };
    pair.exchange(delay(), delay());
    RC_ASSERT(pair.mistake() <= pair.clock.error().value());
    RC_ASSERT(second < 60 || pair.clock.error().value() < 12ms);
    pair.now += 1s;
    pair.offset += drift_per_second;
  }
}

TEST(PeerClock, FollowsAStepInEitherDirectionWithOneExchange) {
  for (const Duration step : {1h, -1h}) {
    ClockPair pair;
    pair.exchange(1ms, 1ms);
    pair.offset += step;
    pair.exchange(1ms, 3ms);
    EXPECT_LE(pair.mistake(), 2ms);
  }
}

RC_GTEST_PROP(Trailer, AnAgeIsRoundedUpByAThousandthAtMost, (std::uint32_t seed)) {
  Dice dice(seed);
  const Duration age = 1us * dice.below(1ULL << dice.below(33));
  std::array<std::uint8_t, Trailer::kAgeSize> bytes{};
  Trailer::write_age(bytes, age);
  const Duration read = Trailer{.ages = bytes}.age_of(0);
  RC_ASSERT(read >= age && read <= age + age / 1000);
}

TunnelSettings ieee1722_settings(const Texts& paths = {}) {
  return {.protocol = &kIeee1722, .format = &kIeee1722Datagrams, .path_names = paths, .largest_packet = 1400};
}

std::string from_hex_digits(std::string_view digits) {
  std::string bytes;
  for (const std::string_view word : split(digits, ' ')) {
    for (std::size_t at = 0; at < word.size(); at += 2)
      bytes += static_cast<char>(std::stoi(std::string(word.substr(at, 2)), nullptr, 16));
  }
  return bytes;
}

Texts arrivals(TunnelEnd& end) {
  Texts texts;
  for (const auto& [bus, frame] : std::exchange(end.received, {})) texts.push_back(bus + " " + to_text(frame));
  return texts;
}

std::uint64_t count_of(const TunnelEnd& end, TunnelEvent event) {
  return end.port(0).snapshot().condition.tunnel_events[static_cast<std::size_t>(event)];
}

// Each of the buses 0 and 1 has a port "in0" or "in1" that is routed to it.
void offer(TunnelEnd& end, int bus, const Texts& frames) {
  for (const std::string& frame : frames)
    end.gateway.find_port("in" + std::to_string(bus))
        ->received(parse_frame(frame), end.loop.scheduler().now(), nullptr);
  end.loop.scheduler().run_due();
}

void deliver(TunnelEnd& from, TunnelEnd& to, std::size_t path = 0) {
  for (const std::string& packet : std::exchange(from.wires.at(path).packets, {})) ASSERT_TRUE(to.take(packet, path));
}

TEST(Ieee1722, SkipsAndCountsWhatIsNoFrameOfOurs) {
  TunnelEnd end(ieee1722_settings(), 2);
  ASSERT_TRUE(
      end.take(from_hex_digits("00000000 82802C00 1111111111111111 "
                               "0403C001 00000123 AA000000 "  // A brief message for bus 1.
                               "06020000 00000000 "           // LIN.
                               "04020009 00000124 "           // Bus 9.
                               "04020000 00000800 "           // A standard id of 12 bits.
                               "04021800 00000125 "           // Extended and remote.
                               "04020000 00000666")));        // Beyond the declared length.
  EXPECT_THAT(arrivals(end), ElementsAre("1 123#AA", "0 00000125#R"));
  EXPECT_EQ(count_of(end, TunnelEvent::kOtherType), 1);
  EXPECT_EQ(count_of(end, TunnelEvent::kUnknownBus), 1);
  EXPECT_EQ(end.port(0).snapshot().counters.dropped[static_cast<std::size_t>(DropReason::kMalformed)], 1);
}

TEST(Ieee1722, TakesOnlyTheStreamThatIsConfigured) {
  TunnelSettings settings = ieee1722_settings();
  settings.peer_stream_id = 2;
  TunnelEnd end(settings, 1);
  end.take(from_hex_digits("00000000 82800800 0000000000000001 04020000 00000001"));
  end.take(from_hex_digits("00000000 82800800 0000000000000002 04020000 00000002"));
  EXPECT_THAT(arrivals(end), ElementsAre("0 002#"));
  EXPECT_EQ(count_of(end, TunnelEvent::kOtherStream), 1);
}

TEST(Ieee1722, AnUrgentFrameOvertakesTheBacklogOfAnotherBus) {
  TunnelEnd near(ieee1722_settings(), 2);
  TunnelEnd far(ieee1722_settings(), 2);
  near.wires[0].room = 0;
  offer(near, 0, Texts(100, "600#01"));
  offer(near, 1, {"010#02"});
  near.wires[0].room = SIZE_MAX;
  near.link.value().wake();
  near.loop.scheduler().run_due();
  EXPECT_EQ(near.wires[0].packets.size(), 7);  // A peer that is no canroute gets 15 frames to a packet.
  deliver(near, far);
  Texts expected(101, "0 600#01");
  expected[0] = "1 010#02";
  EXPECT_EQ(arrivals(far), expected);
}

RC_GTEST_PROP(RedundantPaths, DeliverEachFrameOnceWhileEitherPathCarriesIt, (std::uint32_t seed)) {
  Dice dice(seed);
  TunnelEnd near(ieee1722_settings({"cable", "mobile"}), 2);
  TunnelEnd far(ieee1722_settings({"cable", "mobile"}), 2);
  Texts expected;
  for (int count = 0; count < 200; ++count) {
    const std::string frame = to_text(dice.frame());
    const auto bus = static_cast<int>(dice.below(2));
    offer(near, bus, {frame});
    expected.push_back(std::to_string(bus) + " " + frame);
    if (dice.one_in(2)) near.wires.at(dice.below(2)).packets.pop_back();
    if (dice.one_in(2)) deliver(near, far, 0);
    if (dice.one_in(30)) deliver(near, far, 1);
  }
  deliver(near, far, 0);
  deliver(near, far, 1);
  Texts received = arrivals(far);
  std::ranges::sort(received);
  std::ranges::sort(expected);
  RC_ASSERT(received == expected);
  RC_ASSERT(count_of(far, TunnelEvent::kRepeated) == 0U);
}

}  // namespace
}  // namespace canroute
