#include "rules/actions/signals.h"

#include <fmt/core.h>

#include <cmath>

#include "config/actions/signals.h"

namespace canroute {
namespace {

using namespace shapes;

ActionPtr read_set_signal(const ActionInput& input) {
  SignalSteps steps;
  for (const auto& [name, value] : input.value.entries()) {
    const Signal signal = input.rule.written_signal(name);
    steps.add(signal, actions::set_signal(signal, read_constant(value, signal)));
  }
  return steps.as_one();
}

Number number_or(const Fields& fields, std::string_view key, double otherwise) {
  return fields.has(key) ? read_number(fields[key]) : Number::exact_if_whole(otherwise);
}

ActionPtr read_scale_signal(const ActionInput& input) {
  const Fields fields = input.fields();
  return actions::scale_signal(input.rule.written_signal(fields["signal"]), number_or(fields, "factor", 1),
                               number_or(fields, "offset", 0));
}

ActionPtr read_clamp_signal(const ActionInput& input) {
  const Fields fields = input.fields();
  const Number least = number_or(fields, "min", -HUGE_VAL);
  const Number most = number_or(fields, "max", HUGE_VAL);
  if (least > most || (!fields.has("min") && !fields.has("max")))
    input.value.fail("give 'min', 'max', or both with the lower first");
  return actions::clamp_signal(input.rule.written_signal(fields["signal"]), least, most);
}

ActionPtr read_copy_signal(const ActionInput& input) {
  const Fields fields = input.fields();
  const Signal from = input.rule.signal(fields["from"], true);
  return read_copy(input.value, &fields, from, input.rule.written_signal(fields["to"]), false);
}

}  // namespace

ActionPtr SignalSteps::as_one() const {
  std::vector<ActionPtr> ordered;
  ordered.reserve(steps_.size());
  for (const auto& entry : steps_) ordered.push_back(entry.second);
  return actions::all_of(std::move(ordered));
}

// Warns if the source has a marker that the target cannot represent. Any float can be NaN, but that is rare, so floats
// get no warning.
ActionPtr read_copy(const Value& where, const Fields* fields, const Signal& from, const Signal& to, bool convert_all) {
  Conversion conversion = read_conversion(where, fields, &from, to, convert_all);
  const auto is_lost = [&](const MarkerRange& range) { return !conversion.copy(from, range.last, to); };
  if (from.type != Signal::Type::kFloat && std::ranges::any_of(from.markers, is_lost)) {
    where.warn(
        fmt::format("{} can be \"not available\" or \"error\", which {} cannot represent, so such a frame is dropped; "
                    "give the copy a 'fallback', or list the signal under its port's 'ignore_markers'",
                    from.name, to.name));
  }
  return actions::copy_signal(from, to, std::move(conversion));
}

std::vector<ActionType> signal_action_types() {
  const Key signal{"signal", named("text"), "The signal's name.", kRequired};
  return {
      {"set_signal", dictionary(named("value")), "Sets each signal named to its value.", read_set_signal},
      {"scale_signal",
       map({signal, {"factor", named("number"), "Default 1."}, {"offset", named("number"), "Default 0."}}),
       "Multiplies a signal's physical value by the factor, and adds the offset. A marker stays as it is.",
       read_scale_signal},
      {"clamp_signal",
       map({signal, {"min", named("number"), "The lowest value."}, {"max", named("number"), "The highest value."}}),
       "Keeps a signal within bounds. Each value that is clamped counts as `saturated`. A marker stays as it is.",
       read_clamp_signal},
      {"copy_signal",
       extend(map({{"from", named("text"), "A signal of the frame as it came in.", kRequired},
                   {"to", named("text"), "A signal of the frame as it is now. It may be the same one.", kRequired}}),
              conversion_keys()),
       "Copies a physical value from one signal to another. The two may differ in layout and scaling.",
       read_copy_signal},
  };
}

}  // namespace canroute
