// Flow control against a model adapter, in virtual time. The model follows ISO 11898-1: a failed attempt adds 8 to the
// error counter up to 128, and a success takes off 1.
#include "transports/socketcan/flow_control.h"

#include <deque>

#include "tests/unit/ledger.h"
#include "text/byte_order.h"

namespace canroute {
namespace {

class ModelAdapter {
 public:
  static constexpr Duration kStep = 100us;
  static constexpr BitRates kRates{125'000};

  ModelAdapter(EchoTiming believed, EchoTiming real, bool resets)
      : real_(real),
        resets_(resets),
        flow(FlowSettings{believed, kRates, 2, believed != EchoTiming::kOnWire, true}, ledger) {
    health_.state = BusState::kErrorActive;
  }

  // A frame is offered once in each period, and is dropped if the link does not take it within that period.
  void run(Duration time, Duration period) {
    for (const TimePoint end = now + time; now < end; now += kStep) {
      if (period > 0s && now >= next_offer_) offer(period);
      if (waiting_ && flow.room(now) > 0 && flow.next_slot() <= now) write();
      serve_wire();
      if (flow.deadline() > now) continue;
      flow.check(now, false);
      if (resets_ && flow.needs_reset(now)) reset();
    }
  }

  [[nodiscard]] std::size_t counted_as(std::string_view fate) const {
    return std::ranges::count_if(ledger.entries, [&](const std::string& entry) { return entry.starts_with(fate); });
  }
  [[nodiscard]] std::size_t trapped() const { return fifo_.size(); }

 private:
  void offer(Duration period) {
    waiting_ = true;
    offered_at_ = now;
    next_offer_ = now + period;
  }

  void write() {
    waiting_ = false;
    Outgoing& outgoing = written.emplace_back(Outgoing{parse_frame("100#0000000000000000"), offered_at_});
    store_big_endian(std::span(outgoing.frame.data), static_cast<std::uint32_t>(written.size()));
    fifo_.push_back(&outgoing);
    deepest = std::max(deepest, fifo_.size());
    flow.written(outgoing, now);
  }

  void serve_wire() {
    const std::size_t echoed_early =
        real_ == EchoTiming::kEarly ? SIZE_MAX : (real_ == EchoTiming::kMaybeEarly ? 3 : 0);
    while (echoed_ < std::min(echoed_early, fifo_.size())) flow.echoed(fifo_[echoed_++]->frame, now + 1us);
    if (others_win && now >= wire_free_) {
      const Frame other = parse_frame("001#1122334455667788");
      wire_free_ = std::max(wire_free_, now - kStep) + wire_time(other, kRates);
      flow.heard(other, now);
      flow.note_other_node(now);
    }
    if (fifo_.empty() || others_win) return;
    if (!attempt_ends_) attempt_ends_ = std::max(wire_free_, now - 2 * kStep) + wire_time(fifo_.front()->frame, kRates);
    if (now < attempt_ends_.value_or(now)) return;
    wire_free_ = std::exchange(attempt_ends_, std::nullopt).value_or(now);
    if (!acknowledged) return set_errors(std::min(errors_ + 8, 128));
    ages.push_back(now - fifo_.front()->received);
    if (echoed_ == 0 && real_ != EchoTiming::kNone) flow.echoed(fifo_.front()->frame, now);
    echoed_ -= std::min<std::size_t>(echoed_, 1);
    fifo_.pop_front();
    set_errors(std::max(errors_ - 1, 0));
  }

  void set_errors(int errors) {
    const ErrorCounters counters{static_cast<std::uint16_t>(errors_ = errors), 0};
    if (std::exchange(health_.state, counters.state()) == counters.state()) return;
    health_.counters = counters;
    flow.follow_health(health_, true, now);
  }

  void reset() {
    ++resets;
    flow.abandon(DropReason::kUnconfirmed, now);
    fifo_.clear();
    echoed_ = 0;
    attempt_ends_.reset();
    set_errors(0);
  }

  EchoTiming real_;
  bool resets_;
  BusHealth health_;
  int errors_ = 0;
  std::deque<Outgoing*> fifo_;
  std::size_t echoed_ = 0;
  std::optional<TimePoint> attempt_ends_;
  TimePoint wire_free_;
  TimePoint next_offer_;
  TimePoint offered_at_;
  bool waiting_ = false;

 public:
  Ledger ledger;
  FlowControl flow;
  TimePoint now{1h};
  bool acknowledged = true;
  bool others_win = false;
  std::deque<Outgoing> written;
  std::vector<Duration> ages;  // Of the frames that left.
  std::size_t deepest = 0;
  int resets = 0;
};

// What we take the driver for, and what the adapter really does.
using EchoPair = std::pair<EchoTiming, EchoTiming>;
class Adapters : public testing::TestWithParam<EchoPair> {};
INSTANTIATE_TEST_SUITE_P(Each, Adapters,
                         testing::Values(EchoPair{EchoTiming::kOnWire, EchoTiming::kOnWire},
                                         EchoPair{EchoTiming::kMaybeEarly, EchoTiming::kOnWire},
                                         EchoPair{EchoTiming::kMaybeEarly, EchoTiming::kMaybeEarly},
                                         EchoPair{EchoTiming::kEarly, EchoTiming::kEarly},
                                         EchoPair{EchoTiming::kNone, EchoTiming::kNone}));

TEST_P(Adapters, NothingStaleLeavesAndNothingLostCountsAsSent) {
  for (const Duration period : {2ms, 30ms, 700ms, 4000ms}) {
    ModelAdapter adapter(GetParam().first, GetParam().second, true);
    adapter.run(1s, period);
    adapter.acknowledged = false;
    adapter.run(6s, period);
    EXPECT_TRUE(adapter.flow.stalled());
    adapter.acknowledged = true;
    const std::size_t left_before = adapter.ages.size();
    adapter.run(2s, period);
    adapter.run(1s, 0s);
    EXPECT_GT(adapter.ages.size(), left_before);
    EXPECT_LT(std::ranges::max(adapter.ages), 2s);
    EXPECT_FALSE(adapter.flow.stalled());
    EXPECT_EQ(adapter.ledger.entries.size(), adapter.written.size());
    EXPECT_LE(adapter.counted_as("sent"), adapter.ages.size());
    EXPECT_GE(adapter.counted_as("sent") + 15, adapter.ages.size());
  }
}

TEST_P(Adapters, WithoutResetsFewFramesAreTrappedAndTrafficResumes) {
  ModelAdapter adapter(GetParam().first, GetParam().second, false);
  adapter.acknowledged = false;
  adapter.run(60s, 10ms);
  EXPECT_LE(adapter.trapped(), 4U);
  adapter.acknowledged = true;
  adapter.run(1s, 10ms);
  EXPECT_GE(adapter.ages.size(), 100U);
}

TEST_P(Adapters, LosingArbitrationCausesNoResetAndFillsNoFifo) {
  ModelAdapter adapter(GetParam().first, GetParam().second, true);
  adapter.others_win = true;
  adapter.run(5s, 1ms);
  EXPECT_EQ(adapter.resets, 0);
  EXPECT_LE(adapter.deepest, 4U);
}

TEST_P(Adapters, OverloadKeepsTheBusFullAndTheAdapterShallow) {
  ModelAdapter adapter(GetParam().first, GetParam().second, true);
  adapter.run(5s, 500us);
  EXPECT_LE(adapter.deepest, 3U);
  EXPECT_GT(adapter.ages.size() * wire_time(adapter.written.back().frame, ModelAdapter::kRates), 4750ms);
}

TEST_P(Adapters, AFrameWithinItsAgeLimitIsNotDiscarded) {
  ModelAdapter adapter(GetParam().first, GetParam().second, true);
  adapter.ledger.age_limit = 10s;
  adapter.acknowledged = false;
  adapter.run(9s, 1s);
  EXPECT_EQ(adapter.resets, 0);
  adapter.run(2s, 1s);
  EXPECT_EQ(adapter.resets, 1);
}

TEST(OneShotMode, AMissingEchoHoldsUpNothingAndCausesNoReset) {
  Ledger ledger;
  FlowControl flow({EchoTiming::kOnWire, {125'000}, 2, true, true, true}, ledger);
  std::vector<Outgoing> frames(10, {parse_frame("100#")});
  for (Outgoing& outgoing : frames) {
    ASSERT_GT(flow.room({}), 0U);
    flow.written(outgoing, {});
  }
  for (TimePoint now; (now = flow.deadline()) != kNever; flow.check(now, false)) ASSERT_FALSE(flow.needs_reset(now));
  EXPECT_EQ(ledger.entries, Texts(10, "unconfirmed 100#"));
}

}  // namespace
}  // namespace canroute
