// The recording half of a log port: either a continuous recorder, which writes every frame, or a flight recorder.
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

  // Accepts every frame. The gateway offers error frames only if the port's traits ask for them.
  std::optional<DropReason> refusal(const Frame& /*frame*/) override { return std::nullopt; }
};

// Both throw std::runtime_error if the file cannot be opened.
std::unique_ptr<Recorder> make_recorder(const LogSettings& settings, EventLoop& loop);
std::unique_ptr<Recorder> make_flight_recorder(const LogSettings& settings, const TriggerSettings& trigger,
                                               EventLoop& loop);

}  // namespace canroute
