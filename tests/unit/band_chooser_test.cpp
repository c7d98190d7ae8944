// Overtaking inside the kernel, against a model of a qdisc with strict priority bands that sends a frame each step.
#include "transports/socketcan/band_chooser.h"

#include <deque>

#include "tests/unit/ledger.h"
#include "text/byte_order.h"

namespace canroute {
namespace {

// The ledger takes a frame's last byte for its order group.
class ModelQdisc {
 public:
  void offer(std::uint32_t id, std::uint8_t group = 0) {
    Frame frame{.id = id, .len = 8};
    store_big_endian(frame.data, static_cast<std::uint32_t>(all_.size()));
    frame.data[7] = group;
    waiting_.push_back(&all_.emplace_back(Outgoing{frame, now_}));
    write();
  }

  // The frame that leaves, or null.
  const Outgoing* step() {
    now_ += 1ms;
    auto* const band = std::ranges::find_if_not(bands_, &std::deque<Outgoing*>::empty);
    if (band == bands_.end()) return nullptr;
    const Outgoing* sent = band->front();
    band->pop_front();
    window.echoed(sent->frame);
    write();
    return sent;
  }

  [[nodiscard]] Duration age_of(const Outgoing& outgoing) const { return now_ - outgoing.received; }

  EchoWindow window{2};
  BandChooser chooser;

 private:
  // Of an order group, only the oldest frame competes.
  [[nodiscard]] std::uint32_t rank_of(const Outgoing* outgoing) const {
    const std::uint32_t group = ledger_.order_group(*outgoing);
    const auto head =
        std::ranges::find(waiting_, group, [&](const Outgoing* one) { return ledger_.order_group(*one); });
    return group != 0 && *head != outgoing ? UINT32_MAX : outgoing->frame.id;
  }

  void write() {
    while (!waiting_.empty()) {
      const auto next = std::ranges::min_element(waiting_, {}, [this](const Outgoing* one) { return rank_of(one); });
      const Band band = chooser.choose(**next, ledger_, window.entries(), now_ += 1ns);
      const bool passes = std::ranges::any_of(window.entries(), [&](const auto& entry) { return entry.band > band; });
      if (window.room() == 0 && !(passes && window.has_room_to_overtake())) return;
      window.written(ledger_, **next, now_, band);
      chooser.note_written((*next)->frame);
      bands_[static_cast<std::size_t>(band)].push_back(*next);
      waiting_.erase(next);
    }
  }

  Ledger ledger_;
  TimePoint now_;
  std::deque<Outgoing> all_;
  std::vector<Outgoing*> waiting_;
  std::array<std::deque<Outgoing*>, 3> bands_;
};

TEST(BandChooser, UnderLastingOverloadAnUrgentFrameIsNextOrSecond) {
  ModelQdisc qdisc;
  std::map<std::int64_t, int> frame_times;
  for (std::uint32_t step = 0, bulk = 0; step < 500; ++step) {
    for (std::uint32_t i = 0; i <= step % 2; ++i) qdisc.offer(0x600 + bulk++ % 8);
    if (step % 10 == 9) qdisc.offer(0x010);
    const Outgoing* sent = qdisc.step();
    ASSERT_NE(sent, nullptr);
    if (sent->frame.id == 0x010) ++frame_times[qdisc.age_of(*sent) / 1ms];
  }
  EXPECT_GT(frame_times[1], 25);
  EXPECT_GE(frame_times[1] + frame_times[2], 49);
}

TEST(BandChooser, AFloodOfUrgentFramesDoesNotStarveAFrameInTheKernel) {
  ModelQdisc qdisc;
  qdisc.offer(0x600);
  int passed = 0;
  for (; passed < 100; ++passed) {
    qdisc.offer(0x010);
    if (qdisc.step()->frame.id == 0x600) break;
  }
  EXPECT_EQ(passed, BandChooser::kMaxTimesOvertaken);
}

TEST(BandChooser, IdsAndGroupsKeepTheirOrderAndNoEchoSeemsLost) {
  for (std::uint32_t seed = 1; seed <= 100; ++seed) {
    Dice dice(seed);
    ModelQdisc qdisc;
    if (dice.one_in(2)) qdisc.chooser.set_offloaded_keys(std::pair(3U << 21U, 4U << 21U));
    std::map<std::uint32_t, std::uint32_t> last_of_stream;
    for (int step = 0; step < 200; ++step) {
      for (std::uint32_t count = dice.below(3); count > 0; --count) {
        const std::uint32_t id = dice.below(9);
        qdisc.offer(id, id % 3 == 1 ? 1 : 0);
      }
      ASSERT_LE(qdisc.window.entries().size(), 3U);
      const Outgoing* sent = qdisc.step();
      if (sent == nullptr) continue;
      const auto number = load_big_endian<std::uint32_t>(sent->frame.payload());
      ASSERT_LE(std::exchange(last_of_stream[sent->frame.data[7] != 0 ? 100 : sent->frame.id], number), number) << seed;
      ASSERT_TRUE(std::ranges::none_of(qdisc.window.entries(), &EchoWindow::Entry::overtaken)) << seed;
    }
  }
}

}  // namespace
}  // namespace canroute
