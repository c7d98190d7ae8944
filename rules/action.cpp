#include "rules/action.h"

#include "rules/forecast.h"

namespace canroute {

Outcome Pipeline::apply(Passage& passage) {
  for (const Step& step : steps_) {
    const Outcome outcome = step.action->apply(passage);
    if (passage.tracer != nullptr) passage.tracer->acted(step.name, passage, outcome);
    if (outcome != Outcome::kForwarded) return outcome;
  }
  const char* flaw = passage.message != nullptr ? flaw_of(passage.frame, *passage.message) : flaw_of(passage.frame);
  return flaw == nullptr ? Outcome::kForwarded : passage.fail(flaw);
}

// The sample frame's data is arbitrary, so a bad checksum does not mean that real frames are dropped.
bool Action::forecast(Forecast& forecast) {
  Passage passage{forecast.flow.frame, forecast.incoming, {}, forecast.host};
  thread_local MessageBuffer message(kLargestMessageBuffer);
  thread_local MessageBuffer incoming(kLargestMessageBuffer);
  const auto sample = [](MessageBuffer& buffer, std::optional<std::size_t> size) -> LongMessage* {
    buffer->resize(size.value_or(0));
    return size ? &*buffer : nullptr;
  };
  passage.message = sample(message, forecast.flow.message_size);
  passage.incoming_message = sample(incoming, forecast.incoming_size);
  const Outcome outcome = apply(passage);
  forecast.flow.frame = passage.frame;
  forecast.flow.message_size = passage.message != nullptr ? std::optional(passage.message->size()) : std::nullopt;
  return outcome == Outcome::kForwarded || outcome == Outcome::kBadChecksum;
}

bool Pipeline::forecast(Forecast& forecast) {
  return std::ranges::all_of(steps_, [&](const Step& step) { return step.action->forecast(forecast); }) &&
         flaw_of(forecast.flow.frame) == nullptr;
}

bool Pipeline::prepare(Passage& passage) {
  const Outcome outcome = apply(passage);
  if (outcome == Outcome::kError || outcome == Outcome::kBadChecksum) passage.host.count(Incident::kGenerationFailed);
  return outcome == Outcome::kForwarded;
}

bool Pipeline::has_no_hooks() const {
  return std::ranges::all_of(steps_, [](const Step& step) { return step.action->has_no_hooks(); });
}

void Pipeline::start(RuleHost& host, std::uint32_t rule) {
  for (const Step& step : steps_) step.action->start(host, rule);
}

void Pipeline::stop() {
  for (const Step& step : steps_) step.action->stop();
}

void Pipeline::port_changed(std::string_view port, bool up) {
  for (const Step& step : steps_) step.action->port_changed(port, up);
}

void Pipeline::collect(std::vector<UserMetric>& metrics) const {
  for (const Step& step : steps_) step.action->collect(metrics);
}

}  // namespace canroute
