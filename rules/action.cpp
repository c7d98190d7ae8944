#include "rules/action.h"

namespace canroute {

Outcome Pipeline::apply(Passage& passage) {
  for (const Step& step : steps_) {
    const Outcome outcome = step.action->apply(passage);
    if (passage.tracer != nullptr) passage.tracer->acted(step.name, passage, outcome);
    if (outcome != Outcome::kForwarded) return outcome;
  }
  const char* flaw = flaw_of(passage.frame);
  return flaw == nullptr ? Outcome::kForwarded : passage.fail(flaw);
}

bool Pipeline::prepare(Passage& passage) {
  const Outcome outcome = apply(passage);
  if (outcome == Outcome::kError || outcome == Outcome::kBadChecksum) passage.host.count(Incident::kGenerationFailed);
  return outcome == Outcome::kForwarded;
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
