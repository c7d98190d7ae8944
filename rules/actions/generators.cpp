#include "rules/actions/generators.h"

#include "rules/forecast.h"
#include "rules/id_table.h"

namespace canroute::actions {
namespace {

class CyclicAction final : public NestingAction {
 public:
  CyclicAction(Cyclic settings, Pipeline rest)
      : NestingAction(std::move(rest)),
        settings_(std::move(settings)),
        streams_(settings_.max_ids),
        resent_(settings_.message_room) {
    for (Stream& stream : streams_.states()) {
      stream.latest_buffer = MessageBuffer(settings_.message_room);
      stream.incoming_buffer = MessageBuffer(settings_.message_room);
    }
  }

  void start(RuleHost& host, std::uint32_t rule) override {
    host_ = &host;
    rule_ = rule;
    NestingAction::start(host, rule);
    if (settings_.substitute) settings_.substitute->start(host, rule);
  }

  void stop() override {
    for (Stream& stream : streams_.states()) stream.timer.reset();
    NestingAction::stop();
    if (settings_.substitute) settings_.substitute->stop();
  }

  void port_changed(std::string_view port, bool up) override {
    NestingAction::port_changed(port, up);
    if (settings_.substitute) settings_.substitute->port_changed(port, up);
  }

  void collect(std::vector<UserMetric>& metrics) const override {
    NestingAction::collect(metrics);
    if (settings_.substitute) settings_.substitute->collect(metrics);
  }

  Outcome apply(Passage& passage) override {
    if (passage.frame.remote) return inner().apply(passage);
    // If the table is full, an id that is still being repeated is never evicted. The new frame is just forwarded once.
    Stream* stream = streams_.find(passage, [](const Stream& old) { return !old.running(); }).state;
    if (stream == nullptr) return inner().apply(passage);
    stream->latest = passage.frame;
    stream->incoming = passage.incoming;
    stream->latest_message = stream->latest_buffer.copy_of(passage.message);
    stream->incoming_message = stream->incoming_buffer.copy_of(passage.incoming_message);
    stream->origin = passage.origin;
    if (stream->running() && !settings_.immediate) return Outcome::kHeld;
    Timer& timer =
        stream->timer ? *stream->timer : stream->timer.emplace(host_->scheduler(), [this, stream] { resend(*stream); });
    timer.after(settings_.period);
    return inner().apply(passage);
  }

  bool forecast(Forecast& forecast) override {
    const Flow arriving = forecast.flow;
    if (settings_.immediate || arriving.frame.remote) forecast.branch(arriving, inner());
    if (arriving.frame.remote) return false;
    Flow& flow = forecast.flow;
    flow.period = flow.held = settings_.period;
    flow.jitter = {};
    flow.inherits_jitter = false;
    // A substitute replaces the frame, so it counts as an extra stream only if it has another id or is longer.
    Forecast substitute = forecast;
    if (settings_.substitute && settings_.substitute->forecast(substitute) &&
        (substitute.flow.frame.tagged_id() != flow.frame.tagged_id() || substitute.flow.frame.len > flow.frame.len)) {
      forecast.branch(substitute.flow, inner());
    }
    return inner().forecast(forecast);
  }

 private:
  struct Stream {
    Frame latest;
    Frame incoming;
    MessageBuffer latest_buffer;
    MessageBuffer incoming_buffer;
    const LongMessage* latest_message = nullptr;
    const LongMessage* incoming_message = nullptr;
    Origin origin;
    std::optional<Timer> timer;
    [[nodiscard]] bool running() const { return timer && timer->armed(); }
  };

  void resend(Stream& stream) {
    const TimePoint now = host_->scheduler().now();
    const bool timed_out = now - stream.origin.received > settings_.timeout;
    if (!stream.timer || (timed_out && !settings_.substitute)) return;
    stream.timer->repeat(settings_.period);
    Passage passage{stream.latest, stream.incoming, stream.origin, *host_, rule_};
    passage.origin.received = now;
    passage.message = resent_.copy_of(stream.latest_message);
    passage.incoming_message = stream.incoming_message;
    if (timed_out && !settings_.substitute->prepare(passage)) return;
    if (inner().prepare(passage)) host_->send_on(passage);
  }

  Cyclic settings_;
  IdTable<Stream> streams_;
  MessageBuffer resent_;
  RuleHost* host_ = nullptr;
  std::uint32_t rule_ = 0;
};

class EmitAction final : public NestingAction {
 public:
  EmitAction(Emit settings, Pipeline own)
      : NestingAction(std::move(own)), settings_(std::move(settings)), buffer_(settings_.message_room) {}

  Outcome apply(Passage& passage) override {
    Passage extra = settings_.blank ? passage.branch(settings_.blank->frame, settings_.blank->make_message(buffer_))
                                    : passage.branch(passage.frame, buffer_.copy_of(passage.message));
    if (!inner().prepare(extra)) return Outcome::kForwarded;
    if (settings_.to_sender) passage.host.send_back(extra);
    for (const std::string& port : settings_.ports) passage.host.send_to(port, extra);
    if (!settings_.to_sender && settings_.ports.empty()) passage.host.send_on(extra);
    return Outcome::kForwarded;
  }

  bool forecast(Forecast& forecast) override {
    Flow extra = forecast.flow;
    if (const auto& blank = settings_.blank) {
      extra.frame = blank->frame;
      extra.message_size = blank->payload ? std::optional(blank->payload->size()) : std::nullopt;
    }
    extra.to_sender = settings_.to_sender;
    extra.ports = settings_.ports;
    forecast.branch(std::move(extra), inner());
    return true;
  }

 private:
  Emit settings_;
  MessageBuffer buffer_;
};

}  // namespace

ActionPtr cyclic(Cyclic settings, Pipeline rest) {
  return std::make_shared<CyclicAction>(std::move(settings), std::move(rest));
}

ActionPtr emit(Emit settings, Pipeline own) {
  return std::make_shared<EmitAction>(std::move(settings), std::move(own));
}

}  // namespace canroute::actions
