// The egress queue alone, and in front of a simulated bus.
#include "gateway/egress_queue.h"
#include "tests/unit/rig.h"
#include "tests/unit/wire_model.h"

namespace canroute {
namespace {

// A list in order of arrival, searched from end to end by the rules of docs/queueing.md.
class ModelQueue {
 public:
  void push(const Frame& frame, std::uint32_t group, std::size_t size) {
    waiting_.emplace_back(frame, group);
    if (waiting_.size() <= size) return;
    auto loser = waiting_.begin();
    for (auto other = waiting_.begin(); other != waiting_.end(); ++other)
      loser = wins_arbitration(other->first, loser->first) ? loser : other;
    waiting_.erase(loser);
  }

  Frame take() {
    auto winner = waiting_.begin();
    for (auto other = waiting_.begin(); other != waiting_.end(); ++other) {
      const bool behind = other->second != 0 && std::any_of(waiting_.begin(), other, [&](const auto& one) {
                            return one.second == other->second;
                          });
      if (!behind && wins_arbitration(other->first, winner->first)) winner = other;
    }
    const Frame frame = winner->first;
    waiting_.erase(winner);
    return frame;
  }

  [[nodiscard]] std::size_t size() const { return waiting_.size(); }

 private:
  std::vector<std::pair<Frame, std::uint32_t>> waiting_;
};

RC_GTEST_PROP(EgressQueue, AgreesWithABitByBitArbitrationModel, (std::uint32_t seed)) {
  Dice dice(seed);
  const std::size_t size = 1 + dice.below(16);
  EgressQueue queue({size, 1s}, [](const Queued&, DropReason) {});
  ModelQueue model;
  for (int step = 0; step < 100; ++step) {
    if (model.size() == 0 || !dice.one_in(3)) {
      const Frame frame = dice.frame();
      const std::uint32_t group = dice.below(3);
      queue.push(frame, {}, {group});
      queue.congest();
      model.push(frame, group, size);
    } else if (Queued* next = queue.take({}); dice.one_in(4)) {
      queue.put_back(*next);
    } else {
      RC_ASSERT(next->frame == model.take());
      queue.sent(*next, {});
    }
    RC_ASSERT(queue.size() == model.size());
  }
}

constexpr const char* kSlowBus = "type: simulated, bitrate: 125k";

Texts drained(Rig& rig, const Texts& frames) {
  rig.receive(frames);
  rig.run_for(1s);
  return rig.take();
}

TEST(Egress, WithoutCongestionOrderOutIsOrderIn) {
  Rig rig(Rig::with_rules("- do: forward", "type: socketcan, interface: b, queue: {size: 2}"));
  const Texts batch = {"700#", "600#", "500#", "400#", "001#"};
  EXPECT_EQ(rig.pass(batch), batch);
}

TEST(Egress, UrgentFrameOvertakesBacklog) {
  Rig rig(Rig::with_rules("- do: forward", kSlowBus));
  EXPECT_THAT(drained(rig, {"700#", "600#01", "04000000#", "100#R", "600#02", "100#", "001#"}),
              ElementsAre("700#", "001#", "100#", "100#R", "04000000#", "600#01", "600#02"));
}

TEST(Egress, TheKeyIsThatOfTheRewrittenFrame) {
  Rig rig(Rig::with_rules("- {match: {id: 0x7FF}, do: {set_id: 0x001}}\n  - do: forward", kSlowBus));
  EXPECT_THAT(drained(rig, {"300#", "200#", "7FF#"}), ElementsAre("300#", "001#", "200#"));
}

TEST(Egress, KeepOrderMakesOneFifoWhoseHeadCompetes) {
  Rig rig(Rig::with_rules("- {match: {id: [0x500, 0x100]}, keep_order: true}\n  - do: forward", kSlowBus));
  EXPECT_THAT(drained(rig, {"7FF#", "500#", "100#", "600#", "300#"}),
              ElementsAre("7FF#", "300#", "500#", "100#", "600#"));
}

TEST(Egress, AFullQueueDropsItsLeastUrgentFrame) {
  Rig rig(Rig::with_rules("- do: forward", std::string(kSlowBus) + ", queue: {size: 2}"));
  EXPECT_THAT(drained(rig, {"7FF#", "300#", "700#", "100#", "400#"}), ElementsAre("7FF#", "100#", "300#"));
  EXPECT_EQ(rig.port("b").counters.dropped_for(DropReason::kQueueFull), 2U);
}

TEST(Egress, LatestReplacesTheWaitingValue) {
  Rig rig(Rig::with_rules("- latest: true", kSlowBus));
  EXPECT_THAT(drained(rig, {"100#01", "100#02", "200#01", "100#03"}), ElementsAre("100#01", "100#03", "200#01"));
  EXPECT_EQ(rig.port("b").counters.dropped_for(DropReason::kSuperseded), 1U);
}

TEST(Egress, NothingOlderThanMaxAgeLeavesABlockedBusButWhatWasInFlight) {
  Rig rig(
      Rig::with_rules("- deadline: 2s", "type: simulated, queue: {max_age: 100ms}, faults: [{kind: no_ack, for: 5s}]"));
  for (int i = 0; i < 5000; ++i, rig.run_for(1ms)) rig.receive({i < 4900 ? "100#00" : "100#01"});
  rig.run_for(1s);
  EXPECT_EQ(std::ranges::count(rig.take(), "100#00"), 1);
  EXPECT_NEAR(static_cast<double>(rig.port("b").counters.dropped_for(DropReason::kExpired)), 4900, 2);
  EXPECT_EQ(rig.route().latencies.at(0).latency.deadlines_missed,
            rig.port("b").counters.dropped_for(DropReason::kExpired) + 1);
}

TEST(Egress, UnderOverloadAnUrgentFrameWaitsForAtMostOneOther) {
  Rig rig(Rig::with_rules("- {match: {id: 0x010}, class: urgent}\n  - do: forward", kSlowBus));
  for (int i = 0; i < 3200; ++i, rig.run_for(600us))
    rig.receive({i % 16 == 15 ? "010#0011223344556677" : "600#0011223344556677"});
  EXPECT_NEAR(rig.port("b").load.value_or(BusLoad{}).recent, 1.0, 0.01);
  rig.run_for(10ms);
  const Latency urgent = rig.route().latencies.at(0).latency;
  EXPECT_EQ(urgent.count(), 200U);
  EXPECT_LE(urgent.longest, 2 * 135 * 8us);
}

RC_GTEST_PROP(Egress, OfferedIsAlwaysSentPlusDroppedPlusWaiting, (std::uint32_t seed)) {
  Dice dice(seed);
  Rig rig(Rig::with_rules("- {match: {format: extended}, keep_order: true, latest: true}\n  - do: forward",
                          std::string(kSlowBus) + ", in_flight: 2, restart: 2ms, queue: {size: 6, max_age: 9ms}, "
                                                  "faults: [{kind: tx_errors, at: 9ms, for: 40ms}]"));
  for (std::uint64_t offered = 1; offered <= 150; ++offered) {
    rig.receive({to_text(dice.frame())});
    rig.run_for(Duration(dice.below(1'500'000)));
    const PortCounters counters = rig.gateway.find_port("b")->counters();
    RC_ASSERT(counters.sent == rig.sent.size());
    RC_ASSERT(offered == counters.sent + counters.dropped_on_the_way_out() + counters.waiting);
    RC_ASSERT(counters.waiting <= 8U);
  }
  rig.run_for(1s);
  RC_ASSERT(rig.gateway.waiting() == 0U);
}

}  // namespace
}  // namespace canroute
