// A protocol's session with no connection behind it, for tests and fuzzers.
#pragma once

#include "transports/protocols/protocol.h"

namespace canroute {

// Those that have a session of their own over a stream.
inline constexpr std::array<const Protocol*, 4> kStreamProtocols = {&kCannelloni, &kSocketcand, &kSlcan, &kWaveshare};

class SessionRig final : public SessionHost, public Journal {
 public:
  SessionRig(const Protocol& protocol, bool is_server, SessionOptions options = {"can0"})
      : settings(std::move(options)), session(protocol.make_session(*this, is_server)) {
    session->start();
  }

  explicit SessionRig(Scheduler& shared_clock) : clock(shared_clock) {}

  void feed(std::string_view bytes) {
    pending += bytes;
    for (std::size_t used = 1; used != 0 && !pending.empty() && failure.empty();)
      pending.erase(0, used = session->decode(bytes_of(pending)));
  }
  [[nodiscard]] std::string encode(const Frame& frame) const {
    std::array<std::uint8_t, kMaxRecordSize> record{};
    return std::string(text_of(Bytes(record).first(session->encode(frame, clock.now(), record))));
  }

  Scheduler& scheduler() override { return clock; }
  void write(std::string_view text) override { written += text; }
  void deliver(const Frame& frame) override { delivered.push_back(frame); }
  void send_later(const Frame& frame) override { queued.push_back(frame); }
  void malformed() override { ++skipped; }
  void fail(std::string cause) override { failure = std::move(cause); }
  bool established() override { return open = true; }
  void hold(bool now_held) override { held = now_held; }
  bool select_bus(std::string_view name) override { return name == settings.bus; }
  [[nodiscard]] const SessionOptions& options() const override { return settings; }
  Journal& journal() override { return *this; }
  void write(Severity /*severity*/, std::string text) override { log.push_back(std::move(text)); }
  PortCondition& condition() override { return port; }
  void complete_oldest_frame(std::optional<DropReason> loss) override {
    fates.emplace_back(loss ? kDropReasonNames[static_cast<std::size_t>(*loss)] : "sent");
  }
  void report_state(const Frame& error_frame) override { port.health.apply(error_frame); }
  Reception deliver_message(const DiagnosticMessage& request) override {
    requests.emplace_back(request.ecu, text_of(request.payload));
    return reception;
  }
  bool write_packet(Bytes length, Bytes packet) override { return write_some(length) + write_some(packet) > 0; }
  [[nodiscard]] bool leaves_with_next_ack(std::size_t /*frames*/) const override { return false; }
  [[nodiscard]] TimePoint arrival() const override { return clock.now(); }
  void resume_messages() override {}
  std::size_t write_some(Bytes bytes) override {
    const std::size_t size = std::min(bytes.size(), room);
    written += text_of(bytes.first(size));
    room -= size;
    return size;
  }

  Scheduler own_clock;
  Scheduler& clock = own_clock;
  std::vector<std::pair<int, std::string>> requests;
  Reception reception = Reception::kAccepted;
  std::size_t room = SIZE_MAX;
  SessionOptions settings;
  PortCondition port;
  std::vector<std::string> log;
  std::vector<std::string> fates;
  std::string pending;
  std::string written;
  std::string failure;
  std::vector<Frame> delivered;
  std::vector<Frame> queued;
  int skipped = 0;
  bool open = false;
  bool held = false;
  std::unique_ptr<Session> session;
};

}  // namespace canroute
