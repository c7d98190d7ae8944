// Keeps the last minutes of bus load and latency, so that the status page has plots as soon as it opens. Control
// thread.
#pragma once

#include <deque>

#include "gateway/setup.h"
#include "transports/io/control_loop.h"
#include "transports/io/event_loop.h"

namespace canroute {

class History {
 public:
  static constexpr Duration kPeriod = 2s;
  static constexpr Duration kSpan = 5min;
  // The limit for each plot. The series with the highest values are kept.
  static constexpr std::size_t kMaxSeries = 12;

  History(ControlLoop& control, EventLoop& forwarding, const Setup& setup, TimePoint started);

  // The samples taken after the uptime `after`, which is in seconds.
  [[nodiscard]] std::string json(double after) const;

 private:
  using Values = std::vector<std::pair<std::string, double>>;
  struct Sample {
    double uptime = 0;
    Values loads;
    Values latencies;  // The 99th percentile since the previous sample.
  };
  struct Copies;
  void take_sample();
  void add_sample(const Copies& copies, const std::vector<std::string>& latency_names);

  EventLoop& forwarding_;
  const Setup& setup_;
  TimePoint started_;
  std::map<std::string, Latency> latencies_before_;
  std::deque<Sample> samples_;
  ControlTimer timer_;
};

// The 99th percentile of the delays recorded between two copies of a histogram, interpolated within its bucket. Nothing
// if no delay was recorded.
std::optional<Duration> percentile_99(const Latency& before, const Latency& now);

}  // namespace canroute
