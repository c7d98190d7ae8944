// Frames, their text, and their length on the wire.
#include "can/bus_health.h"
#include "can/wire_time.h"
#include "tests/unit/rig.h"
#include "tests/unit/wire_model.h"

namespace canroute {
namespace {

TEST(WireTime, ClassicLengthsMatchPublishedVectors) {
  const std::map<std::string, std::uint32_t> vectors = {{"000#", 53},
                                                        {"000#0000000000000000", 127},
                                                        {"7FF#FFFFFFFFFFFFFFFF", 126},
                                                        {"123#1122334455667788", 112},
                                                        {"123#R8", 48},
                                                        {"12345678#1122334455667788", 134},
                                                        {"00000000#0000000000000000", 150}};
  for (const auto& [frame, bits] : vectors) EXPECT_EQ(wire_bits(parse_frame(frame)).total(), bits) << frame;
}

TEST(WireTime, WorstCasesMatchTheKernelsFormulas) {
  const auto worst = [](const std::string& head, std::size_t bytes) {
    return worst_case_bits(parse_frame(head + std::string(2 * bytes, '0')));
  };
  EXPECT_EQ(worst("123#", 8).total(), 135U);
  EXPECT_EQ(worst("00000123#", 8).total(), 160U);
  EXPECT_EQ(worst("123##1", 16).total(), 227U);
  EXPECT_EQ(worst("00000123##1", 64).total(), 736U);
  EXPECT_EQ(wire_time(worst("123##1", 8), {500'000, 2'000'000}), 123us);
  EXPECT_EQ(wire_time(worst("123##1", 64), {500'000, 2'000'000}), 405500ns);
  EXPECT_EQ(wire_time(worst("00000123##1", 64), {500'000, 2'000'000}), 452us);
}

RC_GTEST_PROP(WireTime, AgreesWithABitByBitModelAndStaysWithinTheWorstCase, (std::uint32_t seed)) {
  Dice dice(seed);
  for (int i = 0; i < 20; ++i) {
    const Frame frame = dice.frame();
    RC_ASSERT(wire_bits(frame).total() == modelled_length(frame));
    RC_ASSERT(wire_time(frame, {125'000, 1'000'000}) <= wire_time(worst_case_bits(frame), {125'000, 1'000'000}));
  }
}

RC_GTEST_PROP(ArbitrationKey, OrdersAsTheBusDoes, (std::uint32_t seed)) {
  Dice dice(seed);
  for (int i = 0; i < 50; ++i) {
    const Frame a = dice.frame();
    const Frame b = dice.frame();
    RC_ASSERT((arbitration_key(a) < arbitration_key(b)) == wins_arbitration(a, b));
  }
}

RC_GTEST_PROP(FrameText, RoundTrips, (std::uint32_t seed)) {
  const Frame frame = Dice(seed).frame();
  RC_ASSERT(parse_frame(to_text(frame)) == frame);
}

TEST(FrameText, KeepsEveryFormThatCandumpWrites) {
  for (const char* text :
       {"123#R", "123#R8_F", "123#1122334455667788_9", "061##7CC98000004B005DC0000", "20000204#0020000000008000"}) {
    EXPECT_EQ(to_text(parse_frame(text)), text);
  }
  EXPECT_EQ(to_text(parse_frame("7df#de.ad")), "7DF#DEAD");
}

TEST(FrameText, RefusesWhatNoBusCarries) {
  for (const char* text :
       {"800#", "12#", "123#1", "123#112233445566778899", "123#R9", "123##", "123#11_9", "FFFFFFFF#", "123"}) {
    EXPECT_THROW(parse_frame(text), BadInput) << text;
  }
}

TEST(BusHealth, FollowsErrorFrames) {
  BusHealth health{BusState::kErrorActive};
  health.apply(parse_frame("20000204#0020000000008000"));
  EXPECT_EQ(health.state, BusState::kErrorPassive);
  EXPECT_EQ(health.counters.value_or(ErrorCounters{}).transmit, 128);
  health.apply(parse_frame("20000040#0000000000000000"));
  EXPECT_FALSE(health.can_transmit());
  health.apply(parse_frame("20000100#0000000000000000"));
  EXPECT_EQ(health.state, BusState::kErrorActive);
}

TEST(BusHealth, CountsEachErrorOnceUnderItsKind) {
  const std::map<std::string, BusError> kinds = {
      {"20000088#0000010000000000", BusError::kBit},      {"20000088#0000040000000000", BusError::kStuff},
      {"20000088#0000020000000000", BusError::kForm},     {"20000088#0000000800000000", BusError::kCrc},
      {"200000A8#0000001900000000", BusError::kAck},      {"20000020#0000000000000000", BusError::kAck},
      {"20000008#0000200000000000", BusError::kOverload}, {"20000002#0500000000000000", BusError::kArbitrationLost}};
  for (const auto& [frame, kind] : kinds) {
    BusHealth health;
    BusHealth expected;
    health.apply(parse_frame(frame));
    expected.errors[static_cast<std::size_t>(kind)] = 1;
    EXPECT_EQ(health.errors, expected.errors) << frame;
  }
}

RC_GTEST_PROP(Scheduler, FiresByTimeAndThenByArming, (std::uint32_t seed)) {
  Dice dice(seed);
  Scheduler scheduler;
  std::vector<int> fired;
  std::vector<std::unique_ptr<Timer>> timers(30);
  std::multimap<TimePoint, int> expected;
  for (int i = 0; i < 30; ++i) timers[i] = std::make_unique<Timer>(scheduler, [&fired, i] { fired.push_back(i); });
  for (int step = 0; step < 100; ++step) {
    const auto which = static_cast<int>(dice.below(timers.size()));
    std::erase_if(expected, [which](const auto& entry) { return entry.second == which; });
    const TimePoint due(Duration(dice.below(10)));
    dice.one_in(4) ? timers[which]->cancel() : timers[which]->at(expected.emplace(due, which)->first);
  }
  scheduler.run_until(TimePoint(1s));
  RC_ASSERT(std::ranges::equal(fired, expected, {}, {}, [](const auto& entry) { return entry.second; }));
}

}  // namespace
}  // namespace canroute
