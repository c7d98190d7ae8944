#include "rules/composition.h"

#include <fmt/core.h>

#include "text/units.h"

namespace canroute {
namespace {

constexpr Rate kStateLogRate{10s, 10};

}  // namespace

// While all sources are usable, a new reading costs one comparison. It does not re-arm the expiry timer: when the timer
// fires, assess() sees the newer reading.
void Composition::start(RuleHost& host, std::function<void()> on_change) {
  host_ = &host;
  on_change_ = std::move(on_change);
  expiry_timer_ = std::make_unique<Timer>(host.scheduler(), [this] { assess(); });
  log_timer_ = std::make_unique<Timer>(host.scheduler(), [this] { log_state(); });
  for (std::size_t index = 0; index < plan_.sources.size(); ++index) {
    plan_.sources[index]->on_reading = [this, index](bool has_changed) {
      if (usable_[index] != (plan_.sources[index]->marker() == Marker::kNone) || state_ == CompositionState::kWaiting)
        expiry_timer_->no_later_than(host_->scheduler().now());
      if (has_changed) on_change_();
    };
  }
  assess();
  // Waiting at start-up is normal, so it is logged only if it lasts longer than the longest timeout.
  if (state_ == CompositionState::kWaiting) log_timer_->after(std::ranges::max(plan_.timeouts));
}

void Composition::stop() {
  for (const auto& source : plan_.sources) source->on_reading = nullptr;
  expiry_timer_.reset();
  log_timer_.reset();
}

bool Composition::has_usable_inputs(const ComposedSignal& signal) const {
  return all_usable_ || std::ranges::all_of(signal.inputs, [this](std::size_t source) { return usable_[source]; });
}

bool Composition::needs_message_fallback() const {
  return !all_usable_ && std::ranges::any_of(plan_.signals, [this](const ComposedSignal& signal) {
    return !has_usable_inputs(signal) && !signal.conversion.fallback;
  });
}

// The value for a signal that cannot be computed. If the message has any fallback values, a signal without one defaults
// to "not available".
std::optional<Encoded> Composition::substitute_for(const ComposedSignal& signal) const {
  if (signal.conversion.fallback) return signal.conversion.fallback;
  if (signal.message_fallback) return signal.message_fallback;
  const auto& bits = signal.target.not_available_bits;
  return plan_.has_message_fallback && bits ? std::optional(Encoded{*bits}) : std::nullopt;
}

void Composition::assess() {
  const TimePoint now = host_->scheduler().now();
  TimePoint next_expiry = kNever;
  bool all_heard = true;
  bool has_changed = false;
  all_usable_ = true;
  for (std::size_t index = 0; index < plan_.sources.size(); ++index) {
    const LatestSignal& source = *plan_.sources[index];
    const TimePoint expiry = source.reading ? source.reading->time + plan_.timeouts[index] + 1ns : now;
    const bool usable = now < expiry && source.marker() == Marker::kNone;
    if (usable) next_expiry = std::min(next_expiry, expiry);
    has_changed = has_changed || usable != usable_[index];
    usable_[index] = usable;
    all_usable_ = all_usable_ && usable;
    all_heard = all_heard && source.reading;
  }
  expiry_timer_->no_later_than(next_expiry);
  const auto can_go_on = [this](const ComposedSignal& signal) {
    return has_usable_inputs(signal) || substitute_for(signal);
  };
  if (!all_heard) return;
  if (all_usable_) {
    if (failed_ == nullptr) enter(CompositionState::kLive);
  } else {
    enter(std::ranges::all_of(plan_.signals, can_go_on) ? CompositionState::kFallback : CompositionState::kStopped);
  }
  if (has_changed) on_change_();
}

std::optional<Encoded> Composition::compute(const ComposedSignal& signal) {
  if (signal.constant) return signal.constant;
  if (signal.expression)
    return plan_.expressions->evaluate(*signal.expression, plan_.sources, signal.inputs, signal.target,
                                       signal.conversion);
  const LatestSignal& source = *plan_.sources[signal.inputs.front()];
  return signal.conversion.copy(source.source.signal, source.reading.value().bits, signal.target);
}

// An expression without a result, such as a division by zero, is treated like a source that has failed.
bool Composition::write(std::span<std::uint8_t> payload) {
  assess();
  if (state_ == CompositionState::kWaiting) return false;
  bool falls_back = needs_message_fallback();
  failed_ = nullptr;
  for (const ComposedSignal& signal : plan_.signals) {
    if (signal.is_only_fallback || !signal.target.present_in(payload)) continue;
    std::optional<Encoded> value = has_usable_inputs(signal) ? compute(signal) : std::nullopt;
    if (!value && has_usable_inputs(signal)) {
      failed_ = &signal;
      falls_back = falls_back || !signal.conversion.fallback;
      host_->count(Incident::kGenerationFailed);
    }
    if (!value) value = substitute_for(signal);
    if (!value) {
      enter(CompositionState::kStopped);
      return false;
    }
    signal.target.field.write(payload, value->bits);
    if (value->saturated) host_->count(Incident::kSaturated);
  }
  for (const ComposedSignal& signal : plan_.signals) {
    if (falls_back && signal.message_fallback && signal.target.present_in(payload))
      signal.target.field.write(payload, signal.message_fallback->bits);
  }
  if (all_usable_) enter(failed_ != nullptr ? CompositionState::kFallback : CompositionState::kLive);
  return true;
}

std::string Composition::cause() const {
  const auto unheard = std::ranges::find_if(plan_.sources, [](const auto& source) { return !source->reading; });
  if (unheard != plan_.sources.end()) return (*unheard)->source.text() + " has not been received yet";
  for (std::size_t index = 0; index < plan_.sources.size(); ++index) {
    const LatestSignal& source = *plan_.sources[index];
    if (usable_[index]) continue;
    if (source.marker() != Marker::kNone)
      return fmt::format("{} says '{}'", source.source.text(), kMarkerTexts[static_cast<std::size_t>(source.marker())]);
    return fmt::format("{} has not been received for {}", source.source.text(), duration_text(plan_.timeouts[index]));
  }
  if (failed_ == nullptr) return "";
  return fmt::format("the expression for {} has no value: {}", failed_->target.name, plan_.expressions->problem());
}

void Composition::enter(CompositionState state) {
  if (std::exchange(state_, state) != state && !plan_.sources.empty()) log_state();
}

// If the state flaps, log lines are rate-limited. The timer ensures that the final state is always logged.
void Composition::log_state() {
  if (logged_state_ == state_) return;
  if (!lines_.admit(kStateLogRate, host_->scheduler().now()))
    return log_timer_->no_later_than(host_->scheduler().now() + kStateLogRate.interval);
  logged_state_ = state_;
  constexpr std::array<std::string_view, 4> kTexts = {"the message is not sent yet: ", "all its sources are live",
                                                      "the message has fallback values: ", "the message has stopped: "};
  host_->journal().write(state_ == CompositionState::kLive ? Severity::kInfo : Severity::kWarning,
                         std::string(kTexts[static_cast<std::size_t>(state_)]) + cause());
}

}  // namespace canroute
