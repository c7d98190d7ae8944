// Converts commands, which are the MQTT messages on a port's "send" topics, into frames. No I/O.
#pragma once

#include "transports/mqtt/mqtt_port.h"

namespace canroute {

class CommandReader {
 public:
  static constexpr std::size_t kLargestPayload = 16384;

  explicit CommandReader(const MqttSettings& settings);

  // The topic filter to subscribe to.
  [[nodiscard]] std::string filter() const { return send_topic_ + (settings_.database ? "/#" : ""); }
  // Returns all the frames of the command. Throws BadInput if any part of the command is invalid.
  std::vector<Frame> read(std::string_view topic, std::string_view payload);

 private:
  std::vector<Frame> frames_of_signals(const Message& message, std::string_view payload);

  const MqttSettings& settings_;
  std::string send_topic_;
  std::map<std::string, const Message*, std::less<>> messages_;  // By topic.
  std::map<TaggedId, std::uint8_t> sequences_;  // The next sequence number for each id that is sent as a fast packet.
};

}  // namespace canroute
