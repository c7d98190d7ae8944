// Converts frames into MQTT messages: the frame as text, its signals as JSON, and the discovery messages that announce
// the signals to Home Assistant. No I/O.
#pragma once

#include <set>

#include "messages/reassembler.h"
#include "transports/mqtt/mqtt_port.h"

namespace canroute {

struct Publication {
  std::string topic;
  std::string payload;
};

// Escapes a name for use as one level of a topic. Every byte except letters, digits and _ becomes a hyphen and two hex
// digits. So the result contains no wildcard and no slash, and different names stay different.
std::string topic_level(std::string_view name);

// Each connection has its own Publisher, so sensors are announced again after a reconnect.
class Publisher final : private SessionObserver {
 public:
  // The limit on Home Assistant sensors. Each J1939 source address gets its own sensors, so without a limit the traffic
  // on a bus could create very many.
  static constexpr std::size_t kMaxSensors = 4096;

  struct Result {
    std::vector<Publication> announcements;  // Discovery messages. Publish them retained, and before `values`.
    std::vector<Publication> values;
    std::optional<DropReason> loss;  // Set if no MQTT message carries the frame's data, now or later.
    bool has_incomplete_message = false;
    bool has_reached_sensor_limit = false;  // True once, for the frame whose announcements reach kMaxSensors.
  };

  explicit Publisher(const MqttSettings& settings);

  // `unix_offset` converts the frame's timestamp to Unix time. The result is valid until the next call.
  const Result& publish(const Outgoing& outgoing, Duration unix_offset);

 private:
  void begun(MessageSession& session) override;
  void took(MessageSession& session, const Frame& frame, bool from_receiver) override;
  void completed(MessageSession& session) override;
  void ended(MessageSession& session, MessageEvent how) override;
  void add_signals(const Message& message, TaggedId id, Bytes payload);
  void announce(const Message& message, const std::string& topic, std::optional<std::uint8_t> sender);

  const MqttSettings& settings_;
  std::optional<Reassembler> reassembler_;
  std::set<std::string> announced_topics_;
  std::size_t sensors_ = 0;
  Duration time_{};
  Result result_;
};

}  // namespace canroute
