// The port type `mqtt`: frames and signals to a broker and back.
#pragma once

#include "messages/settings.h"
#include "signals/database.h"
#include "transports/definition.h"

namespace canroute {

// Files in PEM form, which the library reads for each connection.
struct MqttTls {
  std::string authority;  // Empty for the system's.
  std::string certificate;
  std::string key;
};

struct MqttSettings {
  static constexpr std::uint32_t kMaxInFlight = 200;

  Endpoint broker;
  std::string topic;  // The start of all of the port's topics.
  std::string client_id;
  std::string user;
  std::optional<std::string> password;
  std::optional<MqttTls> tls;
  int qos = 0;
  std::uint32_t in_flight = 64;
  Duration batch = 2ms;
  Duration timeout = 10s;
  bool publishes_frames = true;
  bool publishes_signals = false;
  std::string discovery_prefix;  // Empty unless Home Assistant is to be told of the signals.
  std::shared_ptr<const Database> database;
  MultiFrame multi_frame;  // Which of the database's messages take several frames.
};

// Throws BadInput if the program was built without MQTT.
PortDefinition define_port(const MqttSettings& settings);

}  // namespace canroute
