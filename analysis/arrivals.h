// How much the gateway can be given to send on one bus within a window.
//
// The sum over all streams overstates that in two ways, which this class corrects. A frame that comes in takes only
// one rule of each route, although its stream counts for every rule that may match. And frames from one bus come in one
// after another, so the time that they take on that bus must fit into the window.
#pragma once

#include "analysis/bus_model.h"

namespace canroute {

class Arrivals {
 public:
  // Stands for a member that is not to be counted.
  static constexpr Duration kLeftOut = Duration::min();

  // All the gateway's members must be periodic. `bus` must outlive this object.
  explicit Arrivals(const BusModel& bus);

  // `windows` has an entry for each member of the bus, which includes both its ends. The longest window must contain
  // all the others. Each frame counts with its length plus `extra`.
  Duration work_in(std::span<const Duration> windows, Duration extra = {});
  std::int64_t frames_in(std::span<const Duration> windows);

 private:
  // What one trigger can cause.
  struct Share {
    double total = 0;
    double each = 0;     // For one frame that comes in.
    double spacing = 0;  // The time that such a frame takes on its own bus.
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
  std::vector<std::vector<std::size_t>> outputs_;  // By trigger. Those of one route and of one rule are neighbours.
  std::vector<std::vector<std::size_t>> sources_;  // The triggers of each port.
  std::vector<Share> shares_;                      // Kept to save allocations.
};

}  // namespace canroute
