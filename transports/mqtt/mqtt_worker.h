// The thread of one MQTT port: it keeps a connection to the broker, publishes what it is handed, and reads commands.
//
// It shares only two rings and a few flags with the forwarding thread, so a broker can hold up nothing else. The thread
// owns the worker too, since a name look-up can outlast the port.
#pragma once

#include <atomic>
#include <boost/lockfree/spsc_queue.hpp>

#include "transports/io/descriptor.h"
#include "transports/mqtt/mqtt_port.h"

namespace canroute {

struct MqttJob {
  Outgoing outgoing;
  std::uint32_t slot = 0;        // The port's own number for the frame.
  std::uint32_t connection = 0;  // A job for an earlier connection is skipped, since the port has counted it.
};

struct MqttEvent {
  enum class Kind : std::uint8_t { kUp, kDown, kSettled, kFrame, kWarning };
  Kind kind = Kind::kWarning;
  MqttJob job;                     // All of it is only for kFrame and kSettled. kUp has the connection.
  std::optional<DropReason> loss;  // Why a settled frame has not been sent.
  std::string text;                // For the log.
};

struct MqttWorker {
  explicit MqttWorker(MqttSettings settings);

  // Runs until `is_stopping` is set and the broker has been told.
  void run();
  void wake() const;

  const MqttSettings settings;
  boost::lockfree::spsc_queue<MqttJob> jobs{std::size_t{2} * MqttSettings::kMaxInFlight};
  boost::lockfree::spsc_queue<MqttEvent> events{2048};
  Descriptor jobs_signal;
  Descriptor events_signal;  // Readable when there are events, or one of the counts below has grown.
  std::atomic<bool> is_input_wanted{false};
  std::atomic<bool> is_stopping{false};
  // The port takes these counts away.
  std::atomic<std::uint32_t> malformed{0};
  std::atomic<std::uint32_t> overflowed{0};
  std::atomic<std::uint32_t> retained{0};
};

}  // namespace canroute
