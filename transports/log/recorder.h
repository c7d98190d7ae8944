// The recording half of a log port: one that writes every frame, or a flight recorder.
#pragma once

#include "transports/links/batcher.h"
#include "transports/log/log_writer.h"

namespace canroute {

class Recorder : protected Link {
 public:
  ~Recorder() override = default;
  virtual void start(PortHost& host) = 0;
  virtual void stop() = 0;
  virtual void trigger(TriggerCause /*cause*/) {}

 protected:
  static constexpr Duration kWriteDelay = 20ms;

  // Error frames are offered only to a port whose traits ask for them.
  std::optional<DropReason> refusal(const Frame& /*frame*/) override { return std::nullopt; }
};

// Both throw std::runtime_error if the file cannot be opened.
std::unique_ptr<Recorder> make_recorder(const LogSettings& settings, EventLoop& loop);
std::unique_ptr<Recorder> make_flight_recorder(const LogSettings& settings, const TriggerSettings& trigger,
                                               EventLoop& loop);

}  // namespace canroute
