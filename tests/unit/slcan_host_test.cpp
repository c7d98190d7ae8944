// The host's side of SLCAN against adapters of each habit, in virtual time.
#include "tests/unit/rig.h"
#include "tests/unit/session_rig.h"

namespace canroute {
namespace {

class SlcanHostTest : public testing::Test {
 protected:
  void wait(Duration time) { rig.clock.run_until(rig.clock.now() + time); }
  void open(std::string_view replies) {
    rig.feed(replies);
    wait(250ms);
    rig.written.clear();
  }
  void send(int count) {
    for (int i = 0; i < count; ++i) ASSERT_EQ(rig.encode(parse_frame("123#")), "t1230\r");
  }
  SessionRig rig{kSlcan, false, {.far_bus = {{500'000}}}};
};

TEST(SlcanOpening, SetsOddRatesAsCanCalcBitTimingDoes) {
  const auto opening = [](const SessionOptions& options) { return SessionRig(kSlcan, false, options).written; };
  EXPECT_EQ(opening({.far_bus = {{33'300}}}), "\rC\rs0E1C\rO\r");
  EXPECT_EQ(opening({.far_bus = {{83'333}}, .listen_only = true}), "\rC\rs051C\rL\r");
  EXPECT_EQ(opening({.far_bus = {{33'300}}, .bit_timing = "8B2F"}), "\rC\rs8B2F\rO\r");
  EXPECT_THAT(problems_of("ports: {p: {type: serial, device: x, bitrate: 750k}}"), HasSubstr("no bit timing"));
}

TEST_F(SlcanHostTest, EachReplyDecidesOneFrame) {
  open("\r\a\r\r");
  send(4);
  rig.feed("z\r\a\rt4560\rZ\r");
  EXPECT_THAT(rig.fates, ElementsAre("sent", "refused", "sent", "sent"));
  send(1);
  wait(3s);
  EXPECT_EQ(rig.fates.back(), "unconfirmed");
}

TEST_F(SlcanHostTest, AnAdapterThatNeverAnswersKeepsWorkingAndIsAskedNothing) {
  open("");
  for (int round = 0; round < 100; ++round) {
    ASSERT_TRUE(!rig.held && rig.session->room() >= 50);
    send(50);
    wait(round == 0 ? 300ms : 10ms);
  }
  wait(10s);
  EXPECT_EQ(rig.fates, Texts(5000, "sent"));
  EXPECT_EQ(rig.written, "");
}

TEST_F(SlcanHostTest, RefusalsInARowShowAndReopenTheChannelEverLater) {
  open("\r\r\r\r");
  for (const Duration pause : {100ms, 200ms, 400ms}) {
    send(3);
    rig.feed("\a\a\a");
    wait(250ms + pause - 1ms);
    EXPECT_TRUE(rig.held && rig.port.stalled);
    EXPECT_EQ(std::exchange(rig.written, {}), "C\r");
    wait(1ms);
    EXPECT_EQ(rig.written, "\rC\rS6\rO\r");
    open("\r\a\r\r");
  }
  send(1);
  rig.feed("z\r");
  EXPECT_FALSE(rig.port.stalled);
  EXPECT_THAT(rig.log,
              ElementsAre(HasSubstr("refused a frame"), HasSubstr("refuses every frame"), HasSubstr("works again")));
}

TEST_F(SlcanHostTest, ARefusedRateKeepsTheAdapterOffTheBus) {
  rig.written.clear();
  rig.feed("\r\r\a\r");
  EXPECT_TRUE(rig.held);
  EXPECT_EQ(rig.written, "C\r");
  EXPECT_THAT(rig.log, ElementsAre(HasSubstr("refuses the command 'S6'")));
}

TEST_F(SlcanHostTest, StatusFlagsBecomeTheBusState) {
  open("\r\r\r\r");
  wait(2s);
  EXPECT_EQ(rig.written, "F\r");
  rig.feed("FE8\r");
  EXPECT_EQ(rig.port.health.state, BusState::kErrorPassive);
  for (const BusError kind : {BusError::kControllerOverflow, BusError::kArbitrationLost, BusError::kOther})
    EXPECT_EQ(rig.port.health.errors[static_cast<std::size_t>(kind)], 1U);
  send(1);
  rig.feed("z\r");
  wait(1s);
  rig.feed("F20\r");  // Now with a frame that nobody can have acknowledged.
  EXPECT_EQ(rig.written, "F\rF\rC\r");
}

TEST_F(SlcanHostTest, AnAdapterWithoutStatusFlagsIsAskedOnceAndLosesNoFrame) {
  open("\r\r\r\r");
  send(1);
  wait(1900ms);
  send(1);
  wait(100ms);
  rig.feed("\a");
  wait(10s);
  EXPECT_THAT(rig.fates, ElementsAre("sent", "sent"));
  EXPECT_EQ(rig.written, "F\r");
}

}  // namespace
}  // namespace canroute
