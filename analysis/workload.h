// Computes the bus time that a set of periodic streams can demand within a time window.
//
// The analysis needs this sum many times for each of thousands of streams. Workload therefore keeps the sum as a table
// of steps, so that a query is one binary search instead of a division for each stream.
#pragma once

#include <vector>

#include "time/clock.h"

namespace canroute {

// Frames that take `length` on the wire. Each is due once a period, and is queued up to `jitter` late.
struct Demand {
  Duration length{};
  Duration period{};
  Duration jitter{};

  // The most frames that can be queued within a window. The window's last instant is excluded.
  [[nodiscard]] std::int64_t count_in(Duration window) const {
    const Duration span = window + jitter;
    if (span <= period) return span > 0ns ? 1 : 0;  // The usual case needs no division.
    return (span + period - 1ns) / period;
  }
  [[nodiscard]] Duration work_in(Duration window) const { return count_in(window) * length; }
  [[nodiscard]] double load() const { return to_seconds(length) / to_seconds(period); }
};

class Workload {
 public:
  void add(const Demand& demand);
  void remove(const Demand& demand) { add({-demand.length, demand.period, demand.jitter}); }

  [[nodiscard]] double load() const { return load_; }
  // `window` must be above zero. The table grows with the number of frames in the window, so call this only while
  // load() is below 1.
  [[nodiscard]] Duration work_in(Duration window);

 private:
  struct Step {
    Duration after;  // Windows longer than this include the step.
    Duration work;
  };
  void tabulate();

  std::vector<Demand> demands_;
  double load_ = 0;
  std::size_t tabulated_ = 0;  // The table covers this many of the demands. The others are summed one by one.
  std::size_t summed_ = 0;     // How many terms were summed one by one since the table was last updated.
  Duration reach_{};           // The longest window that the table covers.
  Duration at_once_{};         // The work in the shortest window.
  std::vector<Step> steps_;    // In order of time, each with the sum of the steps so far.
};

}  // namespace canroute
