#include "rules/actions/periodic.h"

#include "rules/forecast.h"

namespace canroute::actions {
namespace {

class PeriodicAction final : public NestingAction {
 public:
  PeriodicAction(Periodic settings, Pipeline own)
      : NestingAction(std::move(own)), settings_(std::move(settings)), buffer_(settings_.message_room) {}

  void start(RuleHost& host, std::uint32_t rule) override {
    NestingAction::start(host, rule);
    host_ = &host;
    rule_ = rule;
    not_before_ = host.scheduler().now() + settings_.delay;
    period_timer_ = std::make_unique<Timer>(host.scheduler(), [this] {
      period_timer_->repeat(settings_.period.value());
      send();
    });
    change_timer_ = std::make_unique<Timer>(host.scheduler(), [this] {
      if (send() && settings_.period) period_timer_->after(*settings_.period);
    });
    if (settings_.period) period_timer_->at(not_before_);
    if (!settings_.composition) return;
    settings_.composition->start(host, [this] {
      if (settings_.least_gap) change_timer_->no_later_than(std::max(not_before_, host_->scheduler().now()));
    });
  }

  void stop() override {
    if (settings_.composition) settings_.composition->stop();
    period_timer_.reset();
    change_timer_.reset();
    NestingAction::stop();
  }

  Outcome apply(Passage& /*passage*/) override { return Outcome::kFiltered; }

  bool forecast(Forecast& forecast) override {
    const auto& payload = settings_.blank.payload;
    forecast.flow = {.frame = settings_.blank.frame,
                     .period = settings_.least_gap.value_or(settings_.period.value_or(0ns)),
                     .message_size = payload ? std::optional(payload->size()) : std::nullopt};
    return inner().forecast(forecast);
  }

 private:
  bool send() {
    const TimePoint now = host_->scheduler().now();
    const Frame& blank = settings_.blank.frame;
    Passage passage{blank, blank, {.received = now}, *host_, rule_};
    passage.message = settings_.blank.make_message(buffer_);
    const bool is_composed = !settings_.composition || settings_.composition->write(passage.payload());
    change_timer_->cancel();
    if (!is_composed || !inner().prepare(passage)) return false;
    host_->send_on(passage);
    not_before_ = now + settings_.least_gap.value_or(0ns);
    return true;
  }

  Periodic settings_;
  MessageBuffer buffer_;
  RuleHost* host_ = nullptr;
  std::uint32_t rule_ = 0;
  TimePoint not_before_;
  std::unique_ptr<Timer> period_timer_;
  std::unique_ptr<Timer> change_timer_;
};

}  // namespace

ActionPtr periodic(Periodic settings, Pipeline own) {
  return std::make_shared<PeriodicAction>(std::move(settings), std::move(own));
}

}  // namespace canroute::actions
