// Messages in the queue of a slow bus. A frame takes about 14 ms there.
#include "tests/unit/message_rig.h"

namespace canroute {
namespace {

std::string slow_bus(const std::string& queue) {
  return "type: socketcan, interface: b, bitrate: 10k, queue: {" + queue + "}";
}

Texts engine_data(unsigned number, std::size_t size = 26) {
  return fast_packet("09F20110", number % 8, counting_bytes(size, number));
}

TEST(MessageQueue, TheRestOfAMessageFollowsWhateverItsAgeAndNumber) {
  MessageRig rig("- {}", "", slow_bus("size: 4, max_age: 20ms"));
  const Texts longest = bam(0xFECA, counting_bytes(1785));
  for (const std::string& frame : longest + bam(0xFEE3, counting_bytes(28))) rig.receive({frame});
  EXPECT_EQ(rig.pass_and_wait({}), longest);
  EXPECT_EQ(rig.port("b").counters.dropped_on_the_way_out(), 5);
}

TEST(MessageQueue, LatestReplacesOnlyAMessageThatHasNotBegun) {
  MessageRig rig("- latest: true", "", slow_bus("size: 100"));
  for (unsigned number = 0; number < 4; ++number) rig.receive(engine_data(number));
  EXPECT_EQ(rig.pass_and_wait({}), engine_data(0) + engine_data(3));
  EXPECT_EQ(rig.port("b").counters.dropped_for(DropReason::kSuperseded), 8);
}

TEST(MessageQueue, AnUrgentFrameOvertakesAMessageAndFindsRoom) {
  MessageRig rig("- {}", "", slow_bus("size: 4"));
  rig.receive(engine_data(0, 223));
  const Texts sent = rig.pass_and_wait({"001#"});
  EXPECT_LE(std::ranges::find(sent, "001#") - sent.begin(), 2);
  EXPECT_EQ(sent.size(), 33);
}

TEST(MessageQueue, UrgentFramesCannotStarveAMessageUntilItsReceiverGivesUp) {
  MessageRig rig("- {}", "", slow_bus("size: 16"));
  rig.receive(engine_data(0, 60));
  for (int i = 0; i < 2000; ++i) {
    rig.receive({"001#0000000000000000"});
    rig.run_for(5ms);
  }
  std::erase_if(rig.sent, [](const Rig::Sent& one) { return !one.frame.extended; });
  for (std::size_t i = 1; i < rig.sent.size(); ++i) EXPECT_LT(rig.sent[i].time - rig.sent[i - 1].time, 750ms);
  EXPECT_EQ(rig.take(), engine_data(0, 60));
}

TEST(MessageQueue, AMessageThatBreaksWhileItWaitsNeverReachesTheBus) {
  MessageRig rig("- {}", "", slow_bus("size: 100"));
  rig.receive(engine_data(0));
  const Texts broken = engine_data(1);
  EXPECT_EQ(rig.pass_and_wait({broken[0], broken[1], broken[3]}), engine_data(0));
  EXPECT_EQ(rig.port("b").counters.dropped_for(DropReason::kIncomplete), 2);
}

// Each sender's frames must come out as some of its messages, each whole and in order.
RC_GTEST_PROP(MessageQueue, WhateverComesOutOfAnOverloadedBusIsWhole, (std::uint32_t seed)) {
  Dice dice(seed);
  const std::string rule =
      fmt::format("- {{latest: {}, do: {}}}", dice.one_in(2), dice.one_in(3) ? "{or: '00'}" : "forward");
  MessageRig rig(rule, dice.one_in(4) ? "keep_order: true" : "",
                 slow_bus(fmt::format("size: {}, max_age: {}ms", 1 + dice.below(40), 5 + dice.below(900))));
  constexpr unsigned kSenders = 4;
  std::array<std::vector<Texts>, kSenders> messages;
  std::array<std::size_t, kSenders> next{};
  const auto is_sending = [&](unsigned sender) {
    return !messages[sender].empty() && next[sender] < messages[sender].back().size();
  };
  for (unsigned step = 0; step < 400 || std::ranges::any_of(std::array{0U, 1U, 2U, 3U}, is_sending); ++step) {
    const unsigned sender = dice.below(kSenders);
    if (!is_sending(sender) && step < 400) {
      const std::string data = counting_bytes(9 + dice.below(60), messages[sender].size());
      messages[sender].push_back(
          sender % 2 == 0 ? bam(0xFECA, data, fmt::format("{:02X}", sender))
                          : fast_packet(fmt::format("09F201{:02X}", sender), messages[sender].size() % 8, data));
      next[sender] = 0;
    }
    if (is_sending(sender)) rig.receive({messages[sender].back()[next[sender]++]});
    if (dice.one_in(4)) rig.receive({"001#"});
    rig.run_for(dice.below(8) * 1ms);
  }
  rig.run_for(60s);

  for (unsigned sender = 0; sender < kSenders; ++sender) {
    Texts out;
    for (const Rig::Sent& one : rig.sent) {
      if (one.frame.extended && (one.frame.id & 0xFFU) == sender) out.push_back(to_text(one.frame));
    }
    std::span<const std::string> rest = out;
    for (const Texts& message : messages[sender]) {
      if (rest.size() >= message.size() && std::ranges::equal(rest.first(message.size()), message))
        rest = rest.subspan(message.size());
    }
    RC_ASSERT(rest.empty());
  }
  RC_ASSERT(rig.port("b").counters.add_up() && rig.port("b").counters.waiting == 0U);
}

}  // namespace
}  // namespace canroute
