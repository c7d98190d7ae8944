// The last minutes of bus load and latency, so that the status page has plots as soon as it opens. Control thread.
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
  static constexpr std::size_t kMostSeries = 12;  // Of each plot. The highest values are kept.

  History(ControlLoop& control, EventLoop& forwarding, const Setup& setup, TimePoint started);

  // The samples after this uptime, in seconds.
  [[nodiscard]] std::string json(double after) const;

 private:
  using Values = std::vector<std::pair<std::string, double>>;
  struct Sample {
    double uptime = 0;
    Values loads;
    Values latencies;  // The 99th percentile since the sample before.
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

// Of the delays between two copies of a histogram, interpolated within its bucket. Nothing if there are none.
std::optional<Duration> percentile_99(const Latency& before, const Latency& now);

}  // namespace canroute
