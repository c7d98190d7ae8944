// Turns frames into MQTT messages: their text, the signals of their DBC message, and Home Assistant's discovery. No
// I/O.
#pragma once

#include <set>

#include "messages/reassembler.h"
#include "transports/mqtt/mqtt_port.h"

namespace canroute {

struct Publication {
  std::string topic;
  std::string payload;
};

// One level of a topic. Each byte but letters, digits and _ becomes a hyphen and two hex digits, so the result holds no
// wildcard and no slash, and different names stay different.
std::string topic_level(std::string_view name);

// For one connection.
class Publisher final : private SessionObserver {
 public:
  // Each J1939 sender of a message has sensors of its own, so a bus could otherwise make very many.
  static constexpr std::size_t kMostSensors = 4096;

  struct Result {
    std::vector<Publication> announcements;  // To be retained, and sent first.
    std::vector<Publication> values;
    std::optional<DropReason> loss;  // Set if no message carries the frame or ever will.
    bool has_broken_a_message = false;
  };

  explicit Publisher(const MqttSettings& settings);

  // `unix_offset` turns the frame's time into that since 1970. The result is valid until the next call.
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
