// What a flight recorder keeps and writes, in virtual time.
#include "transports/log/frame_memory.h"

#include "tests/unit/rig.h"

namespace canroute {
namespace {

// One frame a second, whose id is its time.
void add_seconds(FrameMemory& memory, std::uint32_t first, std::uint32_t last) {
  for (std::uint32_t second = first; second <= last; ++second) memory.add({{.id = second}, TimePoint(second * 1s)});
}

std::vector<std::uint32_t> take_seconds(FrameMemory& memory) {
  std::vector<std::uint32_t> seconds;
  while (memory.wanted() > 0) seconds.push_back(memory.take_wanted().frame.id);
  return seconds;
}

TEST(FrameMemory, ATriggerWritesTheSecondsAroundItAndASecondOneExtendsThem) {
  FrameMemory memory(100, 2s, 1s);
  add_seconds(memory, 1, 10);
  EXPECT_TRUE(memory.trigger(TimePoint(10s)));
  add_seconds(memory, 11, 11);
  EXPECT_FALSE(memory.trigger(TimePoint(11s)));
  add_seconds(memory, 12, 13);
  EXPECT_THAT(take_seconds(memory), ElementsAre(8, 9, 10, 11, 12));
  EXPECT_TRUE(memory.trigger(TimePoint(60s)));
  EXPECT_THAT(take_seconds(memory), IsEmpty());
  EXPECT_EQ(memory.take_forgotten(), 8U);
}

TEST(FrameMemory, AFrameThatWaitsForTheDiskIsNeverOverwritten) {
  FrameMemory memory(3, 1h, 0s);
  add_seconds(memory, 1, 5);
  memory.trigger(TimePoint(5s));
  EXPECT_FALSE(memory.has_room());
  EXPECT_THAT(take_seconds(memory), ElementsAre(3, 4, 5));
  EXPECT_TRUE(memory.has_room());
}

}  // namespace
}  // namespace canroute
