// Models the FIFO in front of a bus whose driver does not say when a frame has left. Constant time, no allocation.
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

  // Returns when the frame will have left the wire. A frame that was `ready` in time is not charged for a late
  // wake-up of up to its own length, or the bus would run below its rate.
  TimePoint charge_own(const Frame& frame, TimePoint ready, TimePoint now) {
    const Duration length = wire_time(frame, rates_);
    longest_own_ = std::max(longest_own_, length);
    busy_until_ = std::max({busy_until_, ready, now - length}) + length;
    ends_[next_] = busy_until_;
    next_ = (next_ + 1) % window_;
    return busy_until_;
  }

  // A frame that reached the adapter only at `time` cannot have left sooner, and nor can the `later` ones written after
  // it. Returns when that frame will have left.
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

  // For another node's frame that ended at `seen`: it has pushed back whatever of ours was waiting.
  void charge_other(const Frame& frame, TimePoint seen) {
    // A virtual bus can carry more than its declared rate. That must slow us down, but not for ever.
    constexpr Duration kLongestDebt = 20ms;
    const Duration length = wire_time(frame, rates_);
    const TimePoint began = seen - length;
    if (busy_until_ > seen + kLongestDebt + window_ * longest_own_ + length) return;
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
