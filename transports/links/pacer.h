// Estimates when written frames leave the wire, for a bus whose driver or adapter does not report that. Constant time,
// no allocation.
//
// The pacer adds up the wire time of our frames and of other nodes' frames, and keeps the estimated end of our last
// `window` frames. A link that writes only from next_slot() on keeps at most `window` frames in the adapter's FIFO,
// where an urgent frame cannot overtake them.
#pragma once

#include <algorithm>
#include <array>

#include "can/wire_time.h"

namespace canroute {

inline constexpr std::uint32_t kMaxInFlight = 32;

class Pacer {
 public:
  Pacer(BitRates rates, std::uint32_t window) : rates_(rates), window_(window) { ends_.fill(TimePoint::min()); }

  void set_rates(BitRates rates) { rates_ = rates; }

  // When fewer than `window` of our frames will be left in the FIFO.
  [[nodiscard]] TimePoint next_slot() const { return ends_[next_]; }

  // Accounts for a frame that we write, and returns when it will have left the wire. If the frame was `ready` earlier
  // and we merely woke up late, its start is backdated by up to its own wire time. Otherwise every late wake-up would
  // lower the throughput.
  TimePoint charge_own(const Frame& frame, TimePoint ready, TimePoint now) {
    const Duration length = wire_time(frame, rates_);
    longest_own_ = std::max(longest_own_, length);
    busy_until_ = std::max({busy_until_, ready, now - length}) + length;
    ends_[next_] = busy_until_;
    next_ = (next_ + 1) % window_;
    return busy_until_;
  }

  // Corrects the estimate for an earlier frame that turns out to have reached the adapter only at `time`. `later` is
  // the number of frames written after it, which are delayed by the same amount. Returns when the earlier frame will
  // have left.
  TimePoint leaves_no_sooner(std::uint32_t later, TimePoint time) {
    if (later >= window_) return time;
    const auto end_of = [this](std::uint32_t age) -> TimePoint& {
      return ends_[(next_ + window_ - 1 - age) % window_];
    };
    if (end_of(later) == TimePoint::min()) return time;
    const Duration delay = std::max(time - end_of(later), Duration::zero());
    for (std::uint32_t age = 0; age <= later; ++age) end_of(age) += delay;
    busy_until_ = std::max(busy_until_, end_of(0));
    return end_of(later);
  }

  // Accounts for another node's frame that ended at `seen`, which has delayed our waiting frames.
  void charge_other(const Frame& frame, TimePoint seen) {
    // A virtual bus can carry more traffic than its declared bit rate allows. Limit how far the estimate runs ahead of
    // real time, or we would never send again.
    constexpr Duration kMaxLead = 20ms;
    const Duration length = wire_time(frame, rates_);
    const TimePoint began = seen - length;
    if (busy_until_ > seen + kMaxLead + window_ * longest_own_ + length) return;
    for (std::uint32_t i = 0; i < window_; ++i) {
      if (ends_[i] > seen) ends_[i] += length;
    }
    busy_until_ = std::max(busy_until_, began) + length;
  }

 private:
  BitRates rates_;
  std::uint32_t window_;
  std::uint32_t next_ = 0;
  std::array<TimePoint, kMaxInFlight> ends_{};
  Duration longest_own_{};
  TimePoint busy_until_ = TimePoint::min();
};

}  // namespace canroute
