// The worker thread of one MQTT port: it stays connected to the broker, publishes the port's frames, and reads
// commands.
//
// The worker shares only two lock-free queues and a few atomics with the forwarding thread, so a slow broker delays
// nothing else. The port pushes frames into `jobs`, and the worker reports back through `events`. The thread shares
// ownership of the MqttWorker, because a blocking name look-up can keep it running after the port has been destroyed.
#pragma once

#include <atomic>
#include <boost/lockfree/spsc_queue.hpp>

#include "transports/io/descriptor.h"
#include "transports/mqtt/mqtt_port.h"

namespace canroute {

struct MqttJob {
  Outgoing outgoing;
  std::uint32_t slot = 0;  // Identifies the frame among the port's frames in flight.
  // The number of the connection that the job is for. The worker skips a job for an earlier connection, because the
  // port has already counted that frame as dropped.
  std::uint32_t connection = 0;
};

struct MqttEvent {
  enum class Kind : std::uint8_t { kUp, kDown, kCompleted, kFrame, kWarning };
  Kind kind = Kind::kWarning;
  MqttJob job;                     // kFrame sets only `outgoing`, kUp only `connection`, and kCompleted all fields.
  std::optional<DropReason> loss;  // For kCompleted: why the frame was not sent, if it was not.
  std::string text;                // For kDown and kWarning: the line to log.
};

struct MqttWorker {
  explicit MqttWorker(MqttSettings settings);

  // Runs until `is_stopping` is set, and publishes the status "offline" before it returns.
  void run();
  void wake() const;

  const MqttSettings settings;
  boost::lockfree::spsc_queue<MqttJob> jobs{std::size_t{2} * MqttSettings::kMaxInFlight};
  boost::lockfree::spsc_queue<MqttEvent> events{2048};
  Descriptor jobs_signal;
  Descriptor events_signal;  // Readable when there are events, or one of the counts below has grown.
  std::atomic<bool> is_input_wanted{false};
  std::atomic<bool> is_stopping{false};
  // The worker adds to these counters, and the port reads and resets them.
  std::atomic<std::uint32_t> malformed{0};
  std::atomic<std::uint32_t> overflowed{0};
  std::atomic<std::uint32_t> retained{0};
};

}  // namespace canroute
