#include "transports/mqtt/mqtt_worker.h"

#include <fmt/core.h>
#include <poll.h>
#include <sys/eventfd.h>

#include <unordered_map>

#include "text/text.h"
#include "time/backoff.h"
#include "time/token_bucket.h"
#include "transports/io/resolver.h"
#include "transports/mqtt/broker_connection.h"
#include "transports/mqtt/commands.h"

namespace canroute {
namespace {

constexpr Duration kOfflineTimeout = 200ms;
// Received frames may not use this many entries of the event queue, which are reserved for events that must not be
// lost.
constexpr std::size_t kReservedEvents = MqttSettings::kMaxInFlight + 64;
// The socket is read only while the event queue has room for all the frames of a long message. Until then, further
// commands wait in the socket.
constexpr std::size_t kRoomToRead = kReservedEvents + 512;

void clear_signal(const Descriptor& signal) {
  eventfd_t ignored = 0;
  eventfd_read(signal.get(), &ignored);
}

// The state that is kept from one connection to the next.
struct ReconnectState {
  CommandReader commands;
  bool uses_version_5 = true;
  TokenBucket warnings;
  std::uint32_t connections = 0;
};

// Runs one connection to the broker, from connecting until it fails or the port stops.
class BrokerSession final : private BrokerConnection::Listener {
 public:
  BrokerSession(MqttWorker& worker, ReconnectState& reconnect_state, const Address& address)
      : worker_(worker),
        reconnect_state_(reconnect_state),
        number_(++reconnect_state.connections),
        connection_(settings(), address, reconnect_state.uses_version_5, *this) {}

  // Returns why the connection ended.
  std::string run() {
    const TimePoint deadline = Clock::now() + settings().timeout;
    while (connection_.failure().empty() && !worker_.is_stopping) {
      if (!is_up_ && Clock::now() > deadline) return "it does not answer";
      clear_signal(worker_.jobs_signal);
      if (connection_.is_accepted()) update_subscription();
      worker_.jobs.consume_all([this](const MqttJob& job) { publish(job); });
      signal_events();
      if (worker_.is_stopping) break;
      if (worker_.events.write_available() >= kRoomToRead) {
        connection_.work(worker_.jobs_signal.get(), 1s);
      } else {
        poll(nullptr, 0, 1);
      }
    }
    if (is_up_ && connection_.failure().empty()) publish_offline();
    if (connection_.lacks_version_5()) reconnect_state_.uses_version_5 = false;
    return connection_.failure();
  }

  [[nodiscard]] bool was_up() const { return is_up_; }

 private:
  struct PendingFrame {
    MqttJob job;
    std::size_t publications = 0;
    std::optional<DropReason> loss;
  };

  [[nodiscard]] const MqttSettings& settings() const { return worker_.settings; }
  void push_event(const MqttEvent& event) { needs_signal_ = worker_.events.push(event) || needs_signal_; }
  void signal_events() {
    if (std::exchange(needs_signal_, false)) eventfd_write(worker_.events_signal.get(), 1);
  }
  void warn(std::string text) {
    if (reconnect_state_.warnings.admit({10s, 5}, Clock::now())) push_event({.text = std::move(text)});
  }
  void count(std::atomic<std::uint32_t>& counter, std::size_t amount) {
    counter += static_cast<std::uint32_t>(amount);
    needs_signal_ = true;
  }
  std::optional<int> set_status(std::string status) {
    return connection_.publish({settings().topic + "/status", std::move(status)}, 1, true);
  }

  // Subscribes or unsubscribes as the port requires. The status "online" is published only after the broker has
  // answered the subscription, so a client that sees "online" can send commands at once.
  void update_subscription() {
    if (const bool is_wanted = worker_.is_input_wanted; std::exchange(is_subscribed_, is_wanted) != is_wanted) {
      connection_.set_subscribed(reconnect_state_.commands.filter(), is_wanted);
      awaits_subscription_ = is_wanted;
    }
    if (awaits_subscription_ || std::exchange(is_up_, true)) return;
    set_status("online");
    push_event({MqttEvent::Kind::kUp, {.connection = number_}});
  }

  void publish_offline() {
    offline_message_id_ = set_status("offline");
    const TimePoint deadline = Clock::now() + kOfflineTimeout;
    const auto work = [&] { connection_.work(-1, 10ms); };
    while (offline_message_id_ && connection_.failure().empty() && Clock::now() < deadline) work();
    // The broker has not confirmed. Without a clean disconnect, it publishes the last will instead.
    if (offline_message_id_) return;
    connection_.disconnect();
    work();
  }

  void publish(const MqttJob& job) {
    if (job.connection != number_) return;
    const Publisher::Result& result = publisher_.publish(job.outgoing, unix_offset());
    if (result.has_incomplete_message)
      warn("a multi-frame message was incomplete, so its signals were not published; add 'multi_frame' to the route");
    if (result.has_reached_sensor_limit)
      push_event({.text = fmt::format("{} sensors have been announced to Home Assistant, which is the limit; route "
                                      "fewer messages to this port",
                                      Publisher::kMaxSensors)});
    for (const Publication& announcement : result.announcements) connection_.publish(announcement, 1, true);
    PendingFrame& pending = pending_frames_.at(job.slot) = {job, 0, result.loss};
    for (const Publication& value : result.values) {
      if (const auto number = connection_.publish(value, settings().qos, false)) {
        slots_[*number] = job.slot;
        ++pending.publications;
      } else {
        pending.loss = DropReason::kSendFailed;
      }
    }
    if (pending.publications == 0) push_event({MqttEvent::Kind::kCompleted, job, pending.loss});
  }

  void published(int number, bool is_refused) override {
    if (number == offline_message_id_) offline_message_id_.reset();
    if (is_refused) warn("the broker has refused a message; check which topics this user may write to");
    const auto slot = slots_.extract(number);
    if (!slot) return;
    PendingFrame& pending = pending_frames_.at(slot.mapped());
    if (is_refused) pending.loss = DropReason::kRefused;
    if (--pending.publications == 0) push_event({MqttEvent::Kind::kCompleted, pending.job, pending.loss});
  }

  void subscribed(bool is_refused) override {
    awaits_subscription_ = false;
    if (!is_refused) return;
    push_event({.text = fmt::format("the broker has refused the subscription to {}, so no command will arrive; check "
                                    "which topics this user may read",
                                    reconnect_state_.commands.filter())});
  }

  void received(std::string_view topic, std::string_view payload, bool is_retained) override {
    if (!is_subscribed_) return;
    if (is_retained) {
      count(worker_.retained, 1);
      return warn(
          fmt::format("ignoring the retained message on {}, because it could be stale; publish commands without retain",
                      in_quotes(topic)));
    }
    try {
      const std::vector<Frame> frames = reconnect_state_.commands.read(topic, payload);
      if (worker_.events.write_available() < frames.size() + kReservedEvents)
        return count(worker_.overflowed, frames.size());
      for (const Frame& frame : frames) push_event({MqttEvent::Kind::kFrame, {{frame, Clock::now()}}});
    } catch (const BadInput& bad) {
      count(worker_.malformed, 1);
      warn(fmt::format("ignoring a message on {}: {}", in_quotes(topic), bad.what()));
    }
  }

  MqttWorker& worker_;
  ReconnectState& reconnect_state_;
  std::uint32_t number_;
  Publisher publisher_{worker_.settings};
  std::array<PendingFrame, MqttSettings::kMaxInFlight> pending_frames_{};  // By slot.
  std::unordered_map<int, std::uint32_t> slots_;                           // The slot for each MQTT message id.
  std::optional<int> offline_message_id_;
  bool is_subscribed_ = false;
  bool awaits_subscription_ = false;
  bool is_up_ = false;
  bool needs_signal_ = false;
  BrokerConnection connection_;
};

struct SessionEnd {
  bool was_up = false;
  std::string failure;
};

// Runs a session with one address of the broker, and a second session if the broker asks for an older MQTT version.
SessionEnd run_session(MqttWorker& worker, ReconnectState& reconnect_state, const Address& address) {
  while (true) {
    const bool used_version_5 = reconnect_state.uses_version_5;
    const auto session = std::make_unique<BrokerSession>(worker, reconnect_state, address);
    std::string failure;
    try {
      failure = session->run();
    } catch (const std::exception& error) {  // Such as a lack of memory. The port must not stay up without its thread.
      failure = error.what();
    }
    if (worker.is_stopping || used_version_5 == reconnect_state.uses_version_5) return {session->was_up(), failure};
  }
}

// Tries each address of the broker until a session comes up. If none does, returns the first address's failure.
SessionEnd try_addresses(MqttWorker& worker, ReconnectState& reconnect_state) {
  Resolution resolution = resolve(worker.settings.broker);
  if (worker.settings.tls) {  // With TLS, a connection can choose only the address family.
    const auto is_same_family = [](const Address& one, const Address& other) { return one.family() == other.family(); };
    auto& all = resolution.addresses;
    all.erase(std::unique(all.begin(), all.end(), is_same_family), all.end());
  }
  SessionEnd first{.failure = resolution.problem};
  for (const Address& address : resolution.addresses) {
    if (worker.is_stopping) break;
    SessionEnd end = run_session(worker, reconnect_state, address);
    if (end.was_up) return end;
    if (first.failure.empty()) first = std::move(end);
  }
  return first;
}

}  // namespace

MqttWorker::MqttWorker(MqttSettings settings)
    : settings(std::move(settings)),
      jobs_signal(checked_descriptor(eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC))),
      events_signal(checked_descriptor(eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC))) {}

void MqttWorker::wake() const { eventfd_write(jobs_signal.get(), 1); }

void MqttWorker::run() {
  ReconnectState reconnect_state{CommandReader(settings)};
  Backoff backoff(250ms, 30s);
  while (!is_stopping) {
    const TimePoint began = Clock::now();
    const auto [was_up, failure] = try_addresses(*this, reconnect_state);
    if (is_stopping) break;
    // Reset the back-off only after a connection that lasted. Two clients with the same id disconnect each other, and
    // must not do so in a tight loop.
    if (was_up && Clock::now() - began > settings.timeout) backoff.reset();
    events.push({.kind = MqttEvent::Kind::kDown,
                 .text = fmt::format("{} the broker {}: {}; trying again", was_up ? "lost" : "cannot connect to",
                                     settings.broker.text(), failure)});
    eventfd_write(events_signal.get(), 1);
    pollfd wake{jobs_signal.get(), POLLIN, 0};
    for (const TimePoint end = Clock::now() + backoff.next(); !is_stopping && Clock::now() < end;
         clear_signal(jobs_signal))
      poll(&wake, 1, static_cast<int>(std::max(end - Clock::now(), 0ns) / 1ms) + 1);
  }
}

}  // namespace canroute
