// Measures bus load, the share of time that a bus is busy: the average over the last second, and the busiest 100 ms of
// the last minute. Constant time and memory, no timer.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>

#include "time/clock.h"

namespace canroute {

class LoadMeter {
 public:
  void add(TimePoint end, Duration length) {
    total_ += length;
    advance(end);
    // A frame that straddles two slots is split between them. Otherwise a saturated bus could show a load above 1.
    const Duration earlier = std::clamp(length - (end - slot_start_), Duration::zero(), length);
    slot(0) += length - earlier;
    slot(1) += earlier;
  }

  [[nodiscard]] Duration total() const { return total_; }

  double recent(TimePoint now) {
    advance(now);
    Duration busy{};
    for (std::uint64_t age = 1; age <= kSlotsPerSecond; ++age) busy += slot(age);
    return to_seconds(busy);
  }

  double peak(TimePoint now) {
    advance(now);
    return to_seconds(*std::ranges::max_element(slots_)) * kSlotsPerSecond;
  }

 private:
  static constexpr Duration kSlot = 100ms;
  static constexpr std::uint64_t kSlotsPerSecond = 10;

  Duration& slot(std::uint64_t age) {
    return slots_[static_cast<std::size_t>((current_ + slots_.size() - age) % slots_.size())];
  }

  void advance(TimePoint now) {
    if (now < slot_start_ + kSlot) return;
    const std::int64_t steps = (now - slot_start_) / kSlot;
    slot_start_ += steps * kSlot;
    for (std::int64_t i = 0; i < std::min<std::int64_t>(steps, std::ssize(slots_)); ++i) {
      ++current_;
      slot(0) = {};
    }
  }

  Duration total_{};
  TimePoint slot_start_;
  std::uint64_t current_ = 0;
  std::array<Duration, 60 * kSlotsPerSecond> slots_{};
};

}  // namespace canroute
