// Turns the MQTT messages that come in into frames. No I/O.
#pragma once

#include "transports/mqtt/mqtt_port.h"

namespace canroute {

class CommandReader {
 public:
  static constexpr std::size_t kLargestPayload = 16384;

  explicit CommandReader(const MqttSettings& settings);

  // The topic filter to subscribe to.
  [[nodiscard]] std::string filter() const { return send_topic_ + (settings_.database ? "/#" : ""); }
  // Throws BadInput, so a message gives all of its frames or none.
  std::vector<Frame> read(std::string_view topic, std::string_view payload);

 private:
  std::vector<Frame> frames_of_signals(const Message& message, std::string_view payload);

  const MqttSettings& settings_;
  std::string send_topic_;
  std::map<std::string, const Message*, std::less<>> messages_;  // By topic.
  std::map<TaggedId, std::uint8_t> sequences_;                   // Of fast packets.
};

}  // namespace canroute
