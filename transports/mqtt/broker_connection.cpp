#include "transports/mqtt/broker_connection.h"

#if CANROUTE_MQTT
#include <mosquitto.h>
#include <mqtt_protocol.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>

#include <mutex>

#include "transports/io/descriptor.h"

namespace canroute {
namespace {

constexpr int kFirstFailureCode = 0x80;
// Keep the socket's send buffer short, because messages in it can neither expire nor be overtaken.
constexpr int kMaxUnsentBytes = 4096;
constexpr Duration kHandshakeStep = 5ms;

const char* text_or_null(const std::string& text) { return text.empty() ? nullptr : text.c_str(); }

int set_up_mqtt_tls(mosquitto* client, const MqttTls& tls) {
  if (tls.authority.empty()) mosquitto_int_option(client, MOSQ_OPT_TLS_USE_OS_CERTS, 1);
  // The library requires a CA file or folder even when it uses the system's certificates. The empty password callback
  // stops it from prompting for a key's passphrase on the terminal.
  return mosquitto_tls_set(client, text_or_null(tls.authority), tls.authority.empty() ? "/etc/ssl/certs" : nullptr,
                           text_or_null(tls.certificate), text_or_null(tls.key),
                           [](char*, int, int, void*) { return 0; });
}

// Only the library's blocking connect function accepts CONNECT properties. Called without a host, it stores the
// properties and fails at once, and the later asynchronous connect uses them.
void limit_packet_size(mosquitto* client) {
  mosquitto_property* properties = nullptr;
  mosquitto_property_add_int32(&properties, MQTT_PROP_MAXIMUM_PACKET_SIZE, BrokerConnection::kLargestPacket);
  mosquitto_connect_bind_v5(client, nullptr, 0, 0, nullptr, properties);
  mosquitto_property_free_all(&properties);
}

}  // namespace

bool BrokerConnection::is_supported() { return true; }

BrokerConnection::BrokerConnection(const MqttSettings& settings, const Address& address, bool uses_version_5,
                                   Listener& listener)
    : listener_(listener) {
  static std::once_flag once;
  std::call_once(once, mosquitto_lib_init);
  client_ = mosquitto_new(settings.client_id.c_str(), true, this);
  if (client_ == nullptr) {
    failure_ = error_text();
    return;
  }
  set_callbacks();
  if (const int error = connect(settings, address, uses_version_5); error != MOSQ_ERR_SUCCESS) {
    fail(error);
    return;
  }
  const int fd = mosquitto_socket(client_);
  set_option(fd, IPPROTO_TCP, TCP_NODELAY, 1);
  set_option(fd, IPPROTO_TCP, TCP_NOTSENT_LOWAT, kMaxUnsentBytes);
  set_option(fd, IPPROTO_TCP, TCP_USER_TIMEOUT, static_cast<unsigned>(settings.timeout / 1ms));
}

BrokerConnection::~BrokerConnection() { mosquitto_destroy(client_); }

void BrokerConnection::set_callbacks() {
  static constexpr auto kSelf = [](void* self) -> BrokerConnection& { return *static_cast<BrokerConnection*>(self); };
  mosquitto_connect_callback_set(client_, [](mosquitto*, void* self, int code) {
    kSelf(self).is_accepted_ = code == 0;
    kSelf(self).lacks_version_5_ = code == MQTT_RC_UNSUPPORTED_PROTOCOL_VERSION;
    if (code == 0) return;
    kSelf(self).failure_ = code < kFirstFailureCode ? mosquitto_connack_string(code) : mosquitto_reason_string(code);
  });
  mosquitto_publish_v5_callback_set(client_,
                                    [](mosquitto*, void* self, int number, int code, const mosquitto_property*) {
                                      kSelf(self).listener_.published(number, code >= kFirstFailureCode);
                                    });
  mosquitto_subscribe_callback_set(client_, [](mosquitto*, void* self, int, int count, const int* granted) {
    kSelf(self).listener_.subscribed(count < 1 || *granted >= kFirstFailureCode);
  });
  mosquitto_message_callback_set(client_, [](mosquitto*, void* self, const mosquitto_message* message) {
    const std::string_view payload(static_cast<const char*>(message->payload),
                                   static_cast<std::size_t>(message->payloadlen));
    kSelf(self).listener_.received(message->topic, payload, message->retain);
  });
  mosquitto_log_callback_set(client_, [](mosquitto*, void* self, int level, const char* text) {
    if (level == MOSQ_LOG_ERR && kSelf(self).library_error_.empty()) kSelf(self).library_error_ = text;
  });
}

int BrokerConnection::connect(const MqttSettings& settings, const Address& address, bool uses_version_5) {
  constexpr std::string_view kWill = "offline";
  mosquitto_threaded_set(client_, true);  // In this mode, publishing only queues the message and runs no callbacks.
  mosquitto_int_option(client_, MOSQ_OPT_PROTOCOL_VERSION, uses_version_5 ? MQTT_PROTOCOL_V5 : MQTT_PROTOCOL_V311);
  mosquitto_int_option(client_, MOSQ_OPT_SEND_MAXIMUM, UINT16_MAX);  // The port limits the frames in flight itself.
  if (uses_version_5) limit_packet_size(client_);
  int error = mosquitto_will_set(client_, (settings.topic + "/status").c_str(), kWill.size(), kWill.data(), 1, true);
  if (error == MOSQ_ERR_SUCCESS && !settings.user.empty())
    error = mosquitto_username_pw_set(client_, settings.user.c_str(),
                                      settings.password ? settings.password->c_str() : nullptr);
  if (error == MOSQ_ERR_SUCCESS && settings.tls) error = set_up_mqtt_tls(client_, *settings.tls);
  if (error != MOSQ_ERR_SUCCESS) return error;
  // The keep-alive is half the timeout: the library pings after one keep-alive period of silence, and gives up after a
  // second period.
  const int keep_alive = static_cast<int>(settings.timeout / 2s);
  if (!settings.tls && address.scope == 0)
    return mosquitto_connect_async(client_, address.host().c_str(), address.port, keep_alive);
  // The library needs the host as the user wrote it, to verify a certificate or to find an IPv6 zone. It tries only the
  // first address that it finds, and binding to a wildcard address makes that the first of the wanted family.
  return mosquitto_connect_bind_async(client_, settings.broker.host.c_str(), address.port, keep_alive,
                                      address.is_v4() ? "0.0.0.0" : "::");
}

void BrokerConnection::fail(int error) {
  if (!failure_.empty()) return;
  failure_ =
      !library_error_.empty() ? library_error_ : (error == MOSQ_ERR_ERRNO ? error_text() : mosquitto_strerror(error));
  if (error == MOSQ_ERR_KEEPALIVE) failure_ = "it does not answer";
  if (failure_.ends_with('.')) failure_.pop_back();
}

// During a TLS handshake the library does not say whether it waits to read or to write. So until the broker has
// accepted the connection, we call the library at short intervals instead of polling the socket.
void BrokerConnection::work(int wake, Duration longest_wait) {
  if (!failure_.empty()) return;
  const int fd = mosquitto_socket(client_);
  const bool has_output = mosquitto_want_write(client_);
  std::array<pollfd, 2> waited = {
      {{wake, POLLIN, 0}, {is_accepted_ ? fd : -1, static_cast<short>(has_output ? POLLIN | POLLOUT : POLLIN), 0}}};
  poll(waited.data(), waited.size(), static_cast<int>((is_accepted_ ? longest_wait : kHandshakeStep) / 1ms));
  // The library writes each message separately. TCP_CORK merges them into fewer segments.
  if (has_output) set_option(fd, IPPROTO_TCP, TCP_CORK, 1);
  const int error = mosquitto_loop(client_, 0, 1);
  if (error != MOSQ_ERR_SUCCESS || mosquitto_socket(client_) < 0)
    return fail(error != MOSQ_ERR_SUCCESS ? error : MOSQ_ERR_KEEPALIVE);
  if (has_output) set_option(fd, IPPROTO_TCP, TCP_CORK, 0);
}

std::optional<int> BrokerConnection::publish(const Publication& publication, int qos, bool retain) {
  int number = 0;
  const int error =
      mosquitto_publish(client_, &number, publication.topic.c_str(), static_cast<int>(publication.payload.size()),
                        publication.payload.data(), qos, retain);
  return error == MOSQ_ERR_SUCCESS ? std::optional(number) : std::nullopt;
}

// Subscribes with QoS 0, so that the broker neither queues nor repeats a command.
void BrokerConnection::set_subscribed(const std::string& filter, bool is_subscribed) {
  const int error = is_subscribed ? mosquitto_subscribe(client_, nullptr, filter.c_str(), 0)
                                  : mosquitto_unsubscribe(client_, nullptr, filter.c_str());
  if (error != MOSQ_ERR_SUCCESS) fail(error);
}

void BrokerConnection::disconnect() { mosquitto_disconnect(client_); }

}  // namespace canroute

#else

// Stubs for a build without MQTT. Only is_supported() is ever called, because no port can then be created.
// NOLINTBEGIN(readability-convert-member-functions-to-static)
namespace canroute {
bool BrokerConnection::is_supported() { return false; }
BrokerConnection::BrokerConnection(const MqttSettings&, const Address&, bool, Listener& listener)
    : listener_(listener) {}
BrokerConnection::~BrokerConnection() = default;
void BrokerConnection::work(int, Duration) {}
std::optional<int> BrokerConnection::publish(const Publication&, int, bool) { return std::nullopt; }
void BrokerConnection::set_subscribed(const std::string&, bool) {}
void BrokerConnection::disconnect() {}
}  // namespace canroute
   // NOLINTEND(readability-convert-member-functions-to-static)

#endif
