// The port type `mqtt`: publishes frames and decoded signals to an MQTT broker, and receives frames to send from it.
#pragma once

#include "messages/settings.h"
#include "signals/database.h"
#include "transports/definition.h"

namespace canroute {

// The paths of PEM files, which the library reads again for each connection.
struct MqttTls {
  std::string authority;  // The CA file. Empty to use the system's certificates.
  std::string certificate;
  std::string key;
};

struct MqttSettings {
  static constexpr std::uint32_t kMaxInFlight = 200;

  Endpoint broker;
  std::string topic;  // The prefix of all the port's topics.
  std::string client_id;
  std::string user;
  std::optional<std::string> password;
  std::optional<MqttTls> tls;
  int qos = 0;
  std::uint32_t in_flight = 64;
  Duration batch = 4ms;
  Duration timeout = 10s;
  bool publishes_frames = true;
  bool publishes_signals = false;
  std::string discovery_prefix;  // Empty unless Home Assistant discovery is enabled.
  std::shared_ptr<const Database> database;
  MultiFrame multi_frame;  // Which of the database's messages take several frames.
};

// Throws BadInput if the program was built without MQTT.
PortDefinition define_port(const MqttSettings& settings);

}  // namespace canroute
