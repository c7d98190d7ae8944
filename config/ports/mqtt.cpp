// Reads a port of type `mqtt`.
#include <fmt/core.h>
#include <unistd.h>

#include "config/ports/shared_keys.h"
#include "transports/mqtt/mqtt_port.h"

namespace canroute {
namespace {

using namespace shapes;

constexpr std::uint16_t kMqttPort = 1883;
constexpr std::uint16_t kMqttTlsPort = 8883;

const Shape& mqtt_tls_shape() {
  static const Shape shape = map({
      {"ca", named("file"), "The authority that must have signed the broker's certificate. Default: the system's."},
      {"certificate", named("file"), "The gateway's client certificate, in PEM form."},
      {"key", named("file"), "The certificate's private key, in PEM form without a passphrase."},
  });
  return shape;
}

const Shape& discovery_shape() {
  static const Shape shape =
      map({{"prefix", named("text"), "The discovery prefix, if it is not `homeassistant`.", kRequired}});
  return shape;
}

MqttTls read_mqtt_tls(const Value& value) {
  MqttTls tls;
  if (!value.is_map()) return tls;
  const Fields fields(value, mqtt_tls_shape(), "'tls'");
  const auto read_pem = [&](std::string_view key, std::string& path, std::string_view label) {
    fields.read(key, [&](const Value& file) {
      if (file.file_text().find(fmt::format("{}-----", label)) == std::string::npos)
        file.fail(fmt::format("this file holds no {} in PEM form", to_lower(label)));
      path = file.path();
    });
  };
  read_pem("ca", tls.authority, "CERTIFICATE");
  read_pem("certificate", tls.certificate, "CERTIFICATE");
  read_pem("key", tls.key, "PRIVATE KEY");
  if (fields.has("certificate") != fields.has("key"))
    value.fail("'tls' needs both 'certificate' and 'key', or neither");
  return tls;
}

std::string read_mqtt_text(const Value& value) {
  if (value.text().empty() || value.text().size() > 256 || printable(value.text()) != value.text())
    value.fail("write 1 to 256 characters on one line");
  return value.text();
}

std::string read_topic(const Value& value) {
  std::string topic = read_mqtt_text(value);
  if (topic.find_first_of("+#") != std::string::npos || topic.starts_with('$') || topic.ends_with('/'))
    value.fail("write a topic prefix, like boat or fleet/truck7, without + or #, a leading $ or a final slash");
  return topic;
}

// The id stays the same across restarts. The broker then closes our stale connection and publishes its last will before
// we publish "online". Every broker must accept an id of 23 letters and digits.
std::string default_client_id(const std::string& topic) {
  std::array<char, 256> host{};
  gethostname(host.data(), host.size() - 1);
  return fmt::format("canroute{:015x}", std::uint64_t{std::hash<std::string>()(host.data() + (" " + topic))} >> 4U);
}

void read_login(const Fields& fields, MqttSettings& settings) {
  fields.read("user", [&](const Value& user) { settings.user = read_mqtt_text(user); });
  refuse_unless(fields.has("user"), fields, {"password_file"}, "'user'");
  fields.read("password_file", [&](const Value& file) {
    std::string password = file.file_text();
    while (password.ends_with('\n') || password.ends_with('\r')) password.pop_back();
    if (password.empty() || password.size() > 4096 || printable(password) != password)
      file.fail("the file must hold the password alone, on one line");
    settings.password = password;
  });
  fields.read("tls", [&](const Value& tls) {
    if (tls.is_map() || tls.flag()) settings.tls = read_mqtt_tls(tls);
  });
}

void read_signal_keys(const Fields& fields, const PortPlan& port, MqttSettings& settings) {
  refuse_unless(fields.has("dbc"), fields, {"publish", "home_assistant"}, "'dbc'");
  if (!port.database) return;
  // The running port uses the database. Adding the files to its fingerprint makes a reload restart it if they change.
  for (const Value& file : fields["dbc"].each()) static_cast<void>(file.input_file());
  settings.database = port.database;
  settings.multi_frame = multi_frame_of(*port.database);
  const std::size_t kind = fields.has("publish") ? fields["publish"].choice({"frames", "signals", "both"}) : 2;
  settings.publishes_frames = kind != 1;
  settings.publishes_signals = kind != 0;
  fields.read("home_assistant", [&](const Value& value) {
    if (!value.is_map()) {
      settings.discovery_prefix = value.flag() ? "homeassistant" : "";
    } else {
      settings.discovery_prefix = read_topic(Fields(value, discovery_shape(), "'home_assistant'")["prefix"]);
    }
    if (!settings.discovery_prefix.empty() && !settings.publishes_signals)
      value.fail("Home Assistant needs the signals; remove 'publish: frames'");
  });
}

PortDefinition read_mqtt(const Fields& fields, PortPlan& port) {
  MqttSettings settings;
  read_login(fields, settings);
  settings.broker = read_endpoint(fields["broker"], settings.tls ? kMqttTlsPort : kMqttPort);
  settings.topic = fields.has("topic") ? read_topic(fields["topic"]) : "canroute";
  settings.client_id =
      fields.has("client_id") ? read_mqtt_text(fields["client_id"]) : default_client_id(settings.topic);
  fields.read_integer("qos", settings.qos, 0, 1);
  fields.read_integer("in_flight", settings.in_flight, 1, MqttSettings::kMaxInFlight);
  fields.read_time("batch", settings.batch);
  fields.read_time("timeout", settings.timeout, 10s);
  if (settings.timeout > 1h) fields["timeout"].fail("'timeout' is at most 1h");
  read_signal_keys(fields, port, settings);
  return define_port(settings);
}

}  // namespace

PortType mqtt_type() {
  return {
      "mqtt",
      "Publishes frames and signals to an MQTT broker, and receives them from the broker.",
      {
          {"broker", named("address"), "The broker's address. The port defaults to 1883, or to 8883 with `tls`.",
           kRequired},
          {"topic", named("text"), "The prefix of every topic. Default `canroute`."},
          {"publish", words({"frames", "signals", "both"}), "With a `dbc`: what to publish. Default `both`."},
          {"home_assistant", either(named("flag"), discovery_shape()),
           "Announce the published signals to Home Assistant as sensors."},
          {"qos", named("integer"),
           "0, or 1 to count a frame as sent only when the broker has confirmed it. Default 0."},
          {"user", named("text"), "The user name."},
          {"password_file", named("file"), "A file with that user's password."},
          {"tls", either(named("flag"), mqtt_tls_shape()), "Use TLS, and verify the broker's certificate and name."},
          {"client_id", named("text"), "Default: made from the host's name and `topic`."},
          {"in_flight", named("integer"), "Frames that may be on their way to the broker, up to 200. Default 64."},
          {"batch", named("time"), "Wait up to this long for more frames to write together. Default 4ms."},
          {"timeout", named("time"),
           "Reconnect if the broker does not answer for this long. At least 10s, which is the default."},
      },
      read_mqtt,
      {{.name = "mqtt", .key = "broker", .path_key = "topic"}},
      {{"mqtt://HOST[:1883]/TOPIC", "an MQTT broker"}}};
}

}  // namespace canroute
