#include "transports/io/receive_batch.h"

#include <gtest/gtest.h>

#include "transports/io/descriptor.h"

namespace canroute {
namespace {

TEST(ReceiveBatch, CatchesUpWhenEveryTurnOfTheLoopIsSlow) {
  std::array<int, 2> ends{};
  ASSERT_EQ(socketpair(AF_UNIX, SOCK_SEQPACKET, 0, ends.data()), 0);
  const Descriptor near(ends[0]);
  const Descriptor far(ends[1]);
  ReceiveBatch batch(16, 8, false);
  TimePoint now(1s);
  ASSERT_EQ(batch.receive(near.get(), now), -1);

  for (int i = 0; i < 100; ++i) ASSERT_EQ(send(far.get(), "x", 1, MSG_DONTWAIT), 1);
  int received = 0;
  for (int turn = 0; turn < 15; ++turn) received += std::max(batch.receive(near.get(), now += 5ms), 0);
  EXPECT_EQ(received, 100);
}

TEST(ReceiveTimestamps, KeepTheirAgeAcrossAStepOfTheWallClock) {
  for (const Duration step : {Duration(-24h), Duration(-5s), Duration(5s), Duration(30min), Duration(400'000h)}) {
    ReceiveTimestamps stamps(1000h);
    stamps.refresh(TimePoint(100s), 1000h + step);
    EXPECT_EQ(stamps.of(1000h + 98s), TimePoint(98s));
    stamps.refresh(TimePoint(101s), 1000h + step);
    EXPECT_EQ(stamps.of(1000h + 99s), TimePoint(99s));
    EXPECT_EQ(stamps.of(1000h + step + 99500ms), TimePoint(99500ms));
    EXPECT_EQ(stamps.of(1000h + step + 100500ms), TimePoint(100500ms));
  }
}

}  // namespace
}  // namespace canroute
