#include "rules/actions/signals.h"

#include <fmt/core.h>

#include <cmath>

#include "config/actions/table.h"

namespace canroute {
namespace {

using namespace shapes;

Signal written_signal(const ActionInput& input, const Value& name) {
  Signal signal = input.rule.signal(name);
  input.rule.need_bytes(name, signal.field.bytes_needed());
  return signal;
}

ActionPtr constant_step(const Value& value, const Signal& signal) {
  const Encoded encoded = read_signal_value(value, signal);
  if (encoded.saturated) {
    value.warn(fmt::format("{} is outside the range of {}, so it saturates at {}", value.text(), signal.name,
                           signal.value_text(encoded.bits)));
  }
  return actions::set_signal(signal, encoded);
}

ActionPtr copy_step(const Value& where, const Signal& from, const Signal& to) {
  if (!from.unit.empty() && !to.unit.empty() && !same_word(from.unit, to.unit)) {
    where.warn(fmt::format("{} is in {} and {} in {}, but the number is copied as it is", from.name, from.unit, to.name,
                           to.unit));
  }
  for (const auto& [bits, name] : from.value_names) {
    const std::string* other = to.name_of(to.convert(from, bits).bits);
    if (other == nullptr || same_word(trim(*other), trim(name))) continue;
    where.warn(fmt::format("{} has no value {}, so that comes out as {}", to.name, in_quotes(name), in_quotes(*other)));
    break;
  }
  return actions::copy_signal(from, to);
}

// Multiplexers first, so that the signals they select are present when their turn comes.
ActionPtr in_selection_order(std::multimap<std::size_t, ActionPtr> steps) {
  std::vector<ActionPtr> ordered;
  ordered.reserve(steps.size());
  for (auto& entry : steps) ordered.push_back(std::move(entry.second));
  return actions::all_of(std::move(ordered));
}

ActionPtr read_set_signal(const ActionInput& input) {
  std::multimap<std::size_t, ActionPtr> steps;
  for (const auto& [name, value] : input.value.entries()) {
    const Signal signal = written_signal(input, name);
    steps.emplace(signal.selections.size(), constant_step(value, signal));
  }
  return in_selection_order(std::move(steps));
}

double number_or(const Fields& fields, std::string_view key, double otherwise) {
  return fields.has(key) ? fields[key].number() : otherwise;
}

ActionPtr read_scale_signal(const ActionInput& input) {
  const Fields fields = input.fields();
  return actions::scale_signal(written_signal(input, fields["signal"]), number_or(fields, "factor", 1),
                               number_or(fields, "offset", 0));
}

ActionPtr read_clamp_signal(const ActionInput& input) {
  const Fields fields = input.fields();
  const double least = number_or(fields, "min", -HUGE_VAL);
  const double most = number_or(fields, "max", HUGE_VAL);
  if (least > most || (!fields.has("min") && !fields.has("max")))
    input.value.fail("give 'min', 'max', or both with the lower first");
  return actions::clamp_signal(written_signal(input, fields["signal"]), least, most);
}

ActionPtr read_copy_signal(const ActionInput& input) {
  const Fields fields = input.fields();
  return copy_step(input.value, input.rule.signal(fields["from"], true), written_signal(input, fields["to"]));
}

const Message* incoming_message(const RuleContext& rule) {
  if (rule.incoming.message != nullptr || rule.incoming.ids.empty()) return rule.incoming.message;
  for (const auto& database : rule.databases(false)) {
    if (const Message* message = message_of(*database, rule.incoming.ids)) return message;
  }
  return nullptr;
}

ActionPtr read_translate(const ActionInput& input) {
  RuleContext& rule = input.rule;
  const auto fields = input.value.is_map() ? std::optional(input.fields()) : std::nullopt;
  const Message& target = rule.message(fields ? (*fields)["to"] : input.value, true);
  const Message* source = incoming_message(rule);
  std::uint8_t fill = 0;
  if (fields) fields->read_integer("fill", fill, 0, 255);
  Blank blank = rule.start_afresh(input.value, target, fill);
  if (target.j1939) rule.frame.ids = IdSet(target.ids());

  std::multimap<std::size_t, ActionPtr> steps;
  std::vector<std::string> given;
  const auto read_entries = [&](std::string_view key, auto make_step) {
    if (!fields || !fields->has(key)) return;
    for (const auto& [name, value] : (*fields)[key].entries()) {
      const Signal signal = written_signal(input, name);
      given.push_back(signal.name);
      steps.emplace(signal.selections.size() + 1, make_step(value, signal));
    }
  };
  read_entries("copy",
               [&](const Value& from, const Signal& to) { return copy_step(from, rule.signal(from, true), to); });
  read_entries("set", constant_step);
  for (const Signal& signal : target.signals) {
    const Signal* namesake = source == nullptr ? nullptr : source->find_signal(signal.name);
    if (namesake == nullptr || std::ranges::count(given, signal.name) > 0) continue;
    if (!signal.flaw.empty() || !namesake->flaw.empty()) {
      input.value.fail(
          fmt::format("signal {} cannot be copied: {}{}", in_quotes(signal.name), signal.flaw, namesake->flaw));
    }
    steps.emplace(signal.selections.size() + 1, copy_step(input.value, *namesake, signal));
  }
  if (steps.empty()) input.value.warn("the two messages have no signal of the same name; list the pairs under 'copy'");
  steps.emplace(
      0, actions::become(std::move(blank), target.j1939 && source != nullptr && source->j1939, rule.message_room()));
  return in_selection_order(std::move(steps));
}

}  // namespace

std::vector<ActionType> signal_action_types() {
  const Key signal{"signal", named("text"), "Its name.", kRequired};
  return {
      {"set_signal", dictionary(named("value")), "Sets each signal named to its value.", read_set_signal},
      {"scale_signal",
       map({signal, {"factor", named("number"), "Default 1."}, {"offset", named("number"), "Default 0."}}),
       "Multiplies a signal's physical value by the factor, and adds the offset.", read_scale_signal},
      {"clamp_signal",
       map({signal, {"min", named("number"), "The lowest value."}, {"max", named("number"), "The highest value."}}),
       "Keeps a signal within bounds. Each time it must is counted as `saturated`.", read_clamp_signal},
      {"copy_signal",
       map({{"from", named("text"), "A signal of the frame as it came in.", kRequired},
            {"to", named("text"), "A signal of the frame as it is now.", kRequired}}),
       "Copies a physical value, whatever the two layouts and scalings.", read_copy_signal},
      {"translate",
       either(named("text"), map({{"to", named("text"), "The message to build.", kRequired},
                                  {"copy", dictionary(named("text")), "`New: Old` for signals whose names differ."},
                                  {"set", dictionary(named("value")), "Signals with a fixed value."},
                                  {"fill", named("integer"), "The byte that the payload starts as. Default 0."}})),
       "Replaces the frame by this DBC message, and copies the signals that have the same name.", read_translate},
  };
}

}  // namespace canroute
