// One connection to a broker, through libmosquitto. Its calls can block, so it belongs on the port's own thread.
//
// Each connection has a new client and a clean session. So the library cannot repeat old messages, and the broker has
// kept none for us.
#pragma once

#include "transports/mqtt/publications.h"

struct mosquitto;

namespace canroute {

class BrokerConnection {
 public:
  // The broker discards a larger packet for us. That holds only under MQTT 5.
  static constexpr std::uint32_t kLargestPacket = 1U << 20U;

  class Listener {
   public:
    virtual ~Listener() = default;
    // With QoS 0 the message has been written, and with QoS 1 the broker has answered.
    virtual void published(int number, bool is_refused) = 0;
    virtual void subscribed(bool is_refused) = 0;
    virtual void received(std::string_view topic, std::string_view payload, bool is_retained) = 0;
  };

  static bool is_supported();

  // Starts to connect.
  BrokerConnection(const MqttSettings& settings, bool uses_version_5, Listener& listener);
  BrokerConnection(const BrokerConnection&) = delete;
  BrokerConnection& operator=(const BrokerConnection&) = delete;
  ~BrokerConnection();

  // Waits until the socket or `wake` is ready, and then reads and writes what it can. It calls the listener.
  void work(int wake, Duration longest_wait);
  [[nodiscard]] bool is_accepted() const { return is_accepted_; }
  // Empty while the connection lives.
  [[nodiscard]] const std::string& failure() const { return failure_; }
  [[nodiscard]] bool lacks_version_5() const { return lacks_version_5_; }

  // Only queues it. Returns the number that the listener will hear, or nothing if the library refuses it.
  std::optional<int> publish(const Publication& publication, int qos, bool retain);
  void set_subscribed(const std::string& filter, bool is_subscribed);
  // Leaves without the last will.
  void disconnect();

 private:
  void set_callbacks();
  int connect(const MqttSettings& settings, bool uses_version_5);
  void fail(int error);

  Listener& listener_;
  mosquitto* client_ = nullptr;
  bool is_accepted_ = false;
  bool lacks_version_5_ = false;
  std::string library_error_;
  std::string failure_;
};

}  // namespace canroute
