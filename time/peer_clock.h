// Estimates the offset between a peer's clock and ours, without either being synchronised. Constant time, no
// allocation.
//
// No packet arrives before it was sent. Each packet from the peer therefore gives an upper bound on the offset, and
// each answered ping a lower bound. The fastest exchanges give the tightest bounds, and a slow exchange changes
// nothing. The bounds widen over time, at the worst-case drift rate of two clocks. If a new bound contradicts the
// opposite bound, one of the clocks has been set, and the old bound is discarded.
#pragma once

#include <algorithm>
#include <optional>

#include "time/clock.h"

namespace canroute {

class PeerClock {
 public:
  // Two crystals of 100 ppm each drift apart by at most one part in this many.
  static constexpr std::int64_t kDriftDivisor = 5000;

  // The peer sent a packet at `sent` by its clock, which arrived at `received` by ours.
  void note_arrival(Duration sent, TimePoint received) {
    widen_bounds(received);
    const Duration bound = received.time_since_epoch() - sent;
    if (lowest_ && bound < *lowest_) lowest_.reset();
    highest_ = std::min(highest_.value_or(bound), bound);
    latest_ = bound;
  }

  // Call after note_arrival() for a pong. We sent the ping at `sent`, and it arrived at `received` by the peer's clock.
  void note_ping(TimePoint sent, Duration received) {
    const Duration bound = std::min(sent.time_since_epoch() - received, latest_);
    if (highest_ && bound > *highest_) highest_ = latest_;
    lowest_ = std::max(lowest_.value_or(bound), bound);
  }

  // Converts a time on the peer's clock to ours. Until a ping has been answered, the fastest packet is assumed to have
  // had no delay.
  [[nodiscard]] TimePoint local_time(Duration of_peer) const {
    return TimePoint(of_peer + highest_.value_or(0ns) - error().value_or(0ns));
  }
  // The most by which local_time() can be wrong: half of the quickest recent round trip, plus the drift since then.
  [[nodiscard]] std::optional<Duration> error() const {
    return lowest_ && highest_ ? std::optional((*highest_ - *lowest_) / 2) : std::nullopt;
  }
  // How much longer the latest packet seems to have taken than the fastest. Until the next pong, a peer's clock that
  // was set back looks like such a delay.
  [[nodiscard]] Duration excess_delay() const { return latest_ - highest_.value_or(latest_); }

 private:
  void widen_bounds(TimePoint now) {
    const Duration drift = highest_ ? std::max(now - widened_at_, 0ns) / kDriftDivisor : 0ns;
    widened_at_ = highest_ ? widened_at_ + drift * kDriftDivisor : now;
    if (highest_) *highest_ += drift;
    if (lowest_) *lowest_ -= drift;
  }

  // Bounds on our time minus the peer's.
  std::optional<Duration> lowest_;
  std::optional<Duration> highest_;
  Duration latest_{};
  TimePoint widened_at_;
};

}  // namespace canroute
