// One connection to an MQTT broker, through libmosquitto. Its calls can block, so use it only on the port's worker
// thread.
//
// Each connection uses a new client object and a clean session. So after a reconnect the library does not resend old
// messages, and the broker has stored none for us.
#pragma once

#include "transports/mqtt/publications.h"

struct mosquitto;

namespace canroute {

class BrokerConnection {
 public:
  // We ask the broker to discard larger packets instead of sending them to us. Only MQTT 5 supports that.
  static constexpr std::uint32_t kLargestPacket = 1U << 20U;

  class Listener {
   public:
    virtual ~Listener() = default;
    // A publish has completed: with QoS 0 it was written to the socket, and with QoS 1 the broker has answered.
    // `number` is the message id that publish() returned.
    virtual void published(int number, bool is_refused) = 0;
    virtual void subscribed(bool is_refused) = 0;
    virtual void received(std::string_view topic, std::string_view payload, bool is_retained) = 0;
  };

  static bool is_supported();

  // Starts to connect to `address`, which is one of the broker's addresses.
  BrokerConnection(const MqttSettings& settings, const Address& address, bool uses_version_5, Listener& listener);
  BrokerConnection(const BrokerConnection&) = delete;
  BrokerConnection& operator=(const BrokerConnection&) = delete;
  ~BrokerConnection();

  // Waits until the socket or the descriptor `wake` is ready, then reads and writes what it can. Calls the listener.
  void work(int wake, Duration longest_wait);
  [[nodiscard]] bool is_accepted() const { return is_accepted_; }
  // Why the connection has failed. Empty until then.
  [[nodiscard]] const std::string& failure() const { return failure_; }
  [[nodiscard]] bool lacks_version_5() const { return lacks_version_5_; }

  // Queues a message, which work() sends. Returns its message id, or nothing if the library refuses the message.
  std::optional<int> publish(const Publication& publication, int qos, bool retain);
  void set_subscribed(const std::string& filter, bool is_subscribed);
  // Disconnects cleanly, so that the broker does not publish the last will.
  void disconnect();

 private:
  void set_callbacks();
  int connect(const MqttSettings& settings, const Address& address, bool uses_version_5);
  void fail(int error);

  Listener& listener_;
  mosquitto* client_ = nullptr;
  bool is_accepted_ = false;
  bool lacks_version_5_ = false;
  std::string library_error_;
  std::string failure_;
};

}  // namespace canroute
