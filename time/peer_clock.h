// Estimates the offset between a peer's clock and ours, without either being synchronised. Constant time, no
// allocation.
//
// No packet arrives before it was sent. Each packet from the peer therefore gives an upper bound on the offset, and
// each answered ping a lower bound. The quickest exchanges give the tightest bounds, and a slow one changes nothing.
// The bounds loosen with time, at the fastest rate at which two clocks drift apart. If a new bound contradicts the
// other one, a clock has been set, and the old bound is forgotten.
#pragma once

#include <algorithm>
#include <optional>

#include "time/clock.h"

namespace canroute {

class PeerClock {
 public:
  // Two crystals of 100 ppm each.
  static constexpr std::int64_t kTimePerDrift = 5000;

  // The peer sent a packet at `sent` by its clock, which arrived at `received` by ours.
  void note_arrival(Duration sent, TimePoint received) {
    loosen(received);
    const Duration bound = received.time_since_epoch() - sent;
    if (lowest_ && bound < *lowest_) lowest_.reset();
    highest_ = std::min(highest_.value_or(bound), bound);
    latest_ = bound;
  }

  // After note_arrival() for the pong: we sent its ping at `sent`, and that arrived at `received` by the peer's clock.
  void note_ping(TimePoint sent, Duration received) {
    const Duration bound = std::min(sent.time_since_epoch() - received, latest_);
    if (highest_ && bound > *highest_) highest_ = latest_;
    lowest_ = std::max(lowest_.value_or(bound), bound);
  }

  // Until a ping has been answered, the quickest packet is taken to have had no delay.
  [[nodiscard]] TimePoint local_time(Duration of_peer) const {
    return TimePoint(of_peer + highest_.value_or(0ns) - error().value_or(0ns));
  }
  // The most by which local_time() can be wrong: half of the quickest recent round trip, plus the drift since then.
  [[nodiscard]] std::optional<Duration> error() const {
    return lowest_ && highest_ ? std::optional((*highest_ - *lowest_) / 2) : std::nullopt;
  }
  // How much slower than the quickest the latest packet seems. A clock that was set back looks the same until the next
  // pong.
  [[nodiscard]] Duration excess_delay() const { return latest_ - highest_.value_or(latest_); }

 private:
  void loosen(TimePoint now) {
    const Duration drift = highest_ ? std::max(now - loosened_, 0ns) / kTimePerDrift : 0ns;
    loosened_ = highest_ ? loosened_ + drift * kTimePerDrift : now;
    if (highest_) *highest_ += drift;
    if (lowest_) *lowest_ -= drift;
  }

  // Our time minus the peer's.
  std::optional<Duration> lowest_;
  std::optional<Duration> highest_;
  Duration latest_{};
  TimePoint loosened_;
};

}  // namespace canroute
