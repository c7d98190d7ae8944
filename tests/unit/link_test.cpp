// What stands between a queue and a link: the echo window, the pacer, and datagram numbers.
#include "tests/unit/ledger.h"
#include "transports/socketcan/echo_window.h"
#include "transports/tunnel/sequence.h"

namespace canroute {
namespace {

class Echoes : public testing::Test {
 protected:
  void SetUp() override {
    window.written(ledger, first, {});
    window.written(ledger, second, {});
  }
  Outgoing first{parse_frame("100#01")};
  Outgoing second{parse_frame("200#02")};
  Ledger ledger;
  EchoWindow window{2};
};

TEST_F(Echoes, EachReleasesOneFrame) {
  EXPECT_EQ(window.room(), 0U);
  EXPECT_FALSE(window.echoed(parse_frame("100#02")));
  EXPECT_TRUE(window.echoed(first.frame));
  EXPECT_EQ(window.room(), 1U);
}

TEST_F(Echoes, ALostOneFreesItsSlotWhenTheNextComesAndIsCountedLater) {
  EXPECT_EQ(window.echoed(second.frame).value().outgoing, &second);
  EXPECT_EQ(window.room(), 2U);
  window.check(ledger, window.deadline(), false);
  EXPECT_THAT(ledger.entries, ElementsAre("unconfirmed 100#01"));
  EXPECT_EQ(window.deadline(), kNever);
}

TEST_F(Echoes, ALateOneStillCountsAsSent) {
  window.check(ledger, TimePoint(EchoTimeouts().first), false);
  EXPECT_EQ(window.room(), 1U);
  EXPECT_EQ(window.echoed(first.frame).value().outgoing, &first);
  EXPECT_THAT(ledger.entries, IsEmpty());
}

TEST_F(Echoes, NothingMoreIsWrittenWhileTheKernelStillQueuesAFrame) {
  while (window.deadline() < TimePoint(60s)) window.check(ledger, window.deadline(), true);
  EXPECT_EQ(window.room(), 0U);
  EXPECT_THAT(ledger.entries, IsEmpty());
}

TEST_F(Echoes, ADriverThatNeverSendsIsProbedSlowlyButForEver) {
  int probes = 0;
  for (TimePoint now = window.deadline(); now < TimePoint(60s); now = window.deadline()) {
    window.check(ledger, now, false);
    for (; window.room() > 0; ++probes) window.written(ledger, first, now);
  }
  EXPECT_NEAR(probes, 75, 3);
  EXPECT_NEAR(static_cast<double>(ledger.entries.size()), probes, 3);
}

// How many 112-bit frames a pacer lets out in a second at 112 kbit/s.
int paced_in_a_second(Duration wake_up_delay, Duration others_period) {
  const Frame frame = parse_frame("123#1122334455667788");
  Pacer pacer({112'000}, 1);
  int sent = 0;
  for (TimePoint now; now < TimePoint(1s); now += 50us) {
    if (now.time_since_epoch() % others_period == 950us) pacer.charge_other(frame, now);
    if (now < pacer.next_slot() + wake_up_delay) continue;
    pacer.charge_own(frame, {}, now);
    ++sent;
  }
  return sent;
}

TEST(Pacer, FillsTheBusDespiteLateWakeUpsAndLeavesRoomForOthers) {
  EXPECT_NEAR(paced_in_a_second(300us, 1h), 1000, 2);
  EXPECT_NEAR(paced_in_a_second(0us, 4ms), 750, 2);
}

class Datagrams : public testing::Test {
 protected:
  std::string events() {
    tracker.settle(counts);
    tracker.settle(counts);
    return "lost " + std::to_string(counts.tunnel_events[0]) + " repeated " + std::to_string(counts.tunnel_events[1]) +
           " reordered " + std::to_string(counts.tunnel_events[2]);
  }
  bool plain(int sequence, const std::string& content, Duration time = {}) {
    return tracker.accept_plain(static_cast<std::uint8_t>(sequence), bytes_of(content), TimePoint(time), counts);
  }
  SequenceTracker tracker;
  PortCondition counts;
};

TEST_F(Datagrams, AreCountedAsLostRepeatedOrReordered) {
  std::vector<std::uint32_t> delivered;
  for (const std::uint32_t number : {UINT32_MAX, 0U, 2U, 1U, 2U, 1U, 5U, 20000U, 5U}) {
    if (tracker.accept_numbered(7, number, counts)) delivered.push_back(number);
  }
  EXPECT_THAT(delivered, ElementsAre(UINT32_MAX, 0, 2, 1, 5, 20000));
  tracker.announce(7, 20004, counts);
  EXPECT_EQ(events(), "lost 19999 repeated 3 reordered 1");
}

TEST_F(Datagrams, AnotherSessionIsHeardAndNeitherSilencesNorRepeatsTheFirst) {
  EXPECT_TRUE(tracker.accept_numbered(7, 0, counts));
  EXPECT_TRUE(tracker.accept_numbered(8, 0, counts));
  EXPECT_FALSE(tracker.accept_numbered(7, 0, counts));
  EXPECT_TRUE(tracker.accept_numbered(7, 1, counts));
}

TEST_F(Datagrams, EightBitsWrapWithoutFalseRepeats) {
  for (int i = 0; i < 1000; ++i) ASSERT_TRUE(i == 300 || plain(i, "the same frame", i * 100us));
  EXPECT_FALSE(plain(998, "the same frame", 100ms));
  EXPECT_EQ(events(), "lost 1 repeated 1 reordered 0");
}

TEST_F(Datagrams, ARestartedCannelloniIsHeard) {
  for (const int count : {200, 50, 10}) {
    for (int i = 0; i < count; ++i) ASSERT_TRUE(plain(i, std::to_string(count), (1000 - count) * 10ms));
  }
  EXPECT_EQ(events(), "lost 0 repeated 0 reordered 0");
}

TEST_F(Datagrams, APeerThatDoesNotCountIsHeard) {
  for (const char* content : {"a", "b", "b", "b", "a"}) EXPECT_TRUE(plain(0, content));
}

TEST_F(Datagrams, APeerThatDoesNotCountMayRepeatOneFrameFromTheStart) {
  for (int i = 0; i < 20; ++i) EXPECT_TRUE(plain(0, "the same frame", i * 10ms));
  EXPECT_EQ(events(), "lost 0 repeated 0 reordered 0");
}

TEST_F(Datagrams, APeerThatStopsCountingIsHeardAgain) {
  for (int i = 0; i < 5; ++i) ASSERT_TRUE(plain(i, "the same frame"));
  int delivered = 0;
  for (int i = 0; i < 20; ++i) delivered += plain(4, "the same frame") ? 1 : 0;
  EXPECT_EQ(delivered, 17);
}

}  // namespace
}  // namespace canroute
