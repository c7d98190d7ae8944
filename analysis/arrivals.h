// Bounds how much the gateway can be given to send on one bus within a time window.
//
// A plain sum over all streams is too pessimistic in two ways, which this class corrects. First, an incoming frame
// takes only one rule of each route, although its stream is listed for every rule that may match. Second, frames from
// one source bus arrive one after another, so their wire time on that bus must fit into the window.
#pragma once

#include "analysis/bus_model.h"

namespace canroute {

class Arrivals {
 public:
  // A window of this length means that the member is not counted.
  static constexpr Duration kLeftOut = Duration::min();

  // All the gateway's members must be periodic. `bus` must outlive this object.
  explicit Arrivals(const BusModel& bus);

  // `windows` has one window length for each member of the bus. A window includes its first and its last instant, and
  // the longest window must contain all the others. Each frame counts with its wire time plus `extra`.
  Duration work_in(std::span<const Duration> windows, Duration extra = {});
  std::int64_t frames_in(std::span<const Duration> windows);

 private:
  // The output that one trigger can cause within the window.
  struct Share {
    double total = 0;
    double each = 0;     // The output for a single incoming frame.
    double spacing = 0;  // The wire time of an incoming frame on the source bus.
  };
  using Places = std::span<const std::size_t>;

  template <typename Weight>
  std::int64_t most(std::span<const Duration> windows, Weight weight);
  template <typename Weight>
  Share share_of(const Trigger& trigger, Places outputs, std::span<const Duration> windows, Weight weight,
                 Duration& widest) const;
  double most_in_sequence(Duration window);

  const BusModel& bus_;
  std::vector<std::size_t> untriggered_;
  std::vector<std::vector<std::size_t>> outputs_;  // By trigger. Outputs of the same route and rule are adjacent.
  std::vector<std::vector<std::size_t>> sources_;  // The triggers of each port.
  std::vector<Share> shares_;                      // Kept to save allocations.
};

}  // namespace canroute
