// The link to one peer over a stream (TCP, TLS or a serial line). Forwarding thread; allocates only when it opens or
// ends.
//
// The connection passes received bytes to the protocol's Session to decode, and has the session encode the frames of
// the backlog. Bytes in the kernel's send buffer can no longer be overtaken or expire. So the connection writes only
// while that buffer is nearly empty, and leaves the other frames in the backlog.
#pragma once

#include <boost/circular_buffer.hpp>
#include <optional>

#include "transports/carriers/stream.h"
#include "transports/io/event_loop.h"
#include "transports/links/batcher.h"
#include "transports/links/pacer.h"
#include "transports/protocols/protocol.h"

namespace canroute {

class Connection;

struct ConnectionSettings {
  const Protocol* protocol = nullptr;
  bool is_server = false;
  SessionOptions session;
  Duration batch{};
  Duration handshake_timeout = 5s;
  std::size_t send_buffer = 0;
  // If set, used instead of Protocol::make_session. For a port whose sessions share state.
  std::function<std::unique_ptr<Session>(SessionHost&)> make_session;
};

class ConnectionOwner {
 public:
  virtual ~ConnectionOwner() = default;
  [[nodiscard]] virtual PortHost& port_host() const = 0;
  [[nodiscard]] virtual const ConnectionSettings& connection_settings() const = 0;
  virtual void established(Connection& connection) = 0;
  // The owner must destroy the connection in this call.
  virtual void ended(Connection& connection, const std::string& cause) = 0;
  // Moves the connection to the port that offers `bus`. Returns the new owner, or null if there is no such bus.
  virtual ConnectionOwner* hand_over(Connection& /*connection*/, std::string_view /*bus*/) { return nullptr; }
};

class Connection final : private Link, private SessionHost {
 public:
  Connection(EventLoop& loop, ConnectionOwner& owner, std::shared_ptr<Stream> stream, Address peer);
  ~Connection() override;

  void start() { session_->start(); }
  // Ends the connection. ConnectionOwner::ended() is called soon, but not from inside this call.
  void fail(std::string cause) override;

  [[nodiscard]] bool is_established() const { return established_; }
  [[nodiscard]] const Address& peer() const { return peer_; }
  [[nodiscard]] const std::shared_ptr<Stream>& stream() const { return stream_; }
  // Whether frames have been waiting since `time` or earlier without the stream accepting any.
  [[nodiscard]] bool stalled_since(TimePoint time) const { return blocked_since_ <= time; }

 private:
  static constexpr std::size_t kBufferSize = 4096;

  std::optional<DropReason> refusal(const Frame& frame) override;
  bool transmit(Backlog& backlog) override;
  Delivery send_message(const DiagnosticMessage& response) override {
    return failure_ || write_failure_ ? Delivery::kImpossible : session_->send_message(response);
  }

  Scheduler& scheduler() override { return loop_.scheduler(); }
  void write(std::string_view text) override;
  void deliver(const Frame& frame) override;
  void send_later(const Frame& frame) override {
    if (backlog_) backlog_->offer(frame, scheduler().now());
  }
  void malformed() override { owner_->port_host().lost(DropReason::kMalformed, 1); }
  bool established() override;
  void hold(bool held) override;
  bool select_bus(std::string_view name) override;
  [[nodiscard]] const SessionOptions& options() const override { return settings().session; }
  Journal& journal() override { return owner_->port_host(); }
  PortCondition& condition() override { return owner_->port_host().condition(); }
  void complete_oldest_frame(std::optional<DropReason> loss) override;
  void report_state(const Frame& error_frame) override;
  Reception deliver_message(const DiagnosticMessage& request) override;
  void resume_messages() override { owner_->port_host().resume_messages(); }
  std::size_t write_some(Bytes bytes) override;
  bool write_packet(Bytes length, Bytes packet) override;
  [[nodiscard]] bool leaves_with_next_ack(std::size_t frames) const override;
  [[nodiscard]] TimePoint arrival() const override { return input_time_.value_or(loop_.scheduler().now()); }

  [[nodiscard]] const ConnectionSettings& settings() const { return owner_->connection_settings(); }
  void read();
  void resume();
  void end();
  bool flush_output();
  bool stream_has_room();
  void send_some(Backlog& backlog, bool paced);

  EventLoop& loop_;
  ConnectionOwner* owner_;
  std::shared_ptr<Stream> stream_;
  Address peer_;
  Watch watch_;
  std::unique_ptr<Backlog> backlog_;
  std::optional<Batcher> batcher_;
  Pacer pacer_{{}, 1};
  Timer resume_timer_;
  Timer end_timer_;
  Timer acknowledge_timer_;
  std::unique_ptr<Session> session_;
  // Frames that await the adapter's reply, each with the time it was written.
  boost::circular_buffer<std::pair<Outgoing*, TimePoint>> unanswered_;
  std::optional<std::string> failure_;
  std::optional<std::string> write_failure_;  // After a write has failed, input that has already arrived is still read.
  bool established_ = false;
  bool held_ = false;
  TimePoint blocked_since_ = kNever;

  std::array<std::uint8_t, kBufferSize> input_{};
  std::size_t input_size_ = 0;
  std::optional<TimePoint> input_time_;  // Set only while input is being decoded.
  std::array<std::uint8_t, kBufferSize> output_{};
  std::size_t output_size_ = 0;
  std::size_t maybe_unsent_ = 0;  // An upper bound on the bytes that the kernel holds but has not sent.
};

}  // namespace canroute
