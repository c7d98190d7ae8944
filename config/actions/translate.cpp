// Reads "translate". A rule can match several messages, and each of them gets its own list of copies.
#include <fmt/core.h>

#include <set>

#include "config/actions/signals.h"
#include "rules/actions/signals.h"

namespace canroute {
namespace {

using namespace shapes;

const Shape& copy_shape() {
  static const Shape shape = extend(
      map({{"from", named("text"), "The signal of the received message. Default: the signal with the same name."}}),
      conversion_keys());
  return shape;
}

// The messages that the rule's match names or, if it names none, the messages that its ids can belong to.
std::vector<const Message*> incoming_messages(const RuleContext& rule) {
  if (rule.incoming.message != nullptr) return {rule.incoming.message};
  if (!rule.listed_messages.empty()) return rule.listed_messages;
  for (const auto& database : rule.databases(false)) {
    if (const Message* message = message_of(*database, rule.incoming.ids)) return {message};
  }
  std::vector<const Message*> messages;
  const auto& from = rule.route.route.from;
  for (std::size_t source = 0; source < from.size(); ++source) {
    const auto& database = rule.route.plan.find_port(from[source])->database;
    if (!database || (!rule.sources.empty() && std::ranges::count(rule.sources, source) == 0)) continue;
    for (const Message& message : database->messages()) {
      const auto is_same = [&](const Message* other) { return other->ids() == message.ids(); };
      if (rule.incoming.ids.overlaps(IdSet(message.ids())) && std::ranges::none_of(messages, is_same))
        messages.push_back(&message);
    }
  }
  return messages;
}

class TranslationReader {
 public:
  explicit TranslationReader(const ActionInput& input)
      : input_(input),
        rule_(input.rule),
        fields_(input.value.is_map() ? std::optional(input.fields()) : std::nullopt),
        target_(rule_.message(fields_ ? (*fields_)["to"] : input.value, true)),
        sources_(incoming_messages(rule_)),
        blank_(rule_.start_new_frame(input.value, target_, fields_ ? read_fill(*fields_) : std::nullopt)) {
    if (target_.j1939) rule_.frame.ids = IdSet(target_.ids());
    if (fields_) fields_->read_flag("convert_units", convert_all_);
  }

  ActionPtr read() {
    if (sources_.size() > 1) return read_for_several();
    const Variant only = read_variant(sources_.empty() ? nullptr : sources_.front(), false);
    if (only.filled.empty())
      input_.value.warn("the two messages have no signal of the same name; list the pairs under 'copy'");
    if (!only.filled.empty() && !rule_.fill && !target_.j1939) rule_.unfilled = unfilled_in(only, false);
    if (only.keeps_addresses) rule_.has_placeholder_address = false;
    return only.action;
  }

 private:
  struct Variant {
    ActionPtr action;
    std::set<std::string> filled;
    std::size_t copies = 0;
    bool keeps_addresses = false;
  };

  [[nodiscard]] std::vector<std::pair<Value, Value>> entries_of(std::string_view key) const {
    return fields_ && fields_->has(key) ? (*fields_)[key].entries() : std::vector<std::pair<Value, Value>>();
  }

  // If the rule matches several messages, a copy applies only to the messages that have its source signal.
  [[nodiscard]] std::optional<Signal> source_signal(const Value& name, const Message* source,
                                                    bool is_one_of_several) const {
    if (!is_one_of_several || rule_.route.own_signals.contains(name.text())) return rule_.signal(name, true);
    const auto parts = split(name.text(), '.');
    const auto has_it = [&](const Message* message) {
      return message != nullptr && (parts.size() == 1 || parts.front() == message->name) &&
             message->find_signal(parts.back()) != nullptr;
    };
    if (has_it(source)) {
      RuleContext of_source = rule_;
      of_source.incoming.message = source;
      of_source.incoming.ids = IdSet(source->ids());
      return of_source.signal(name, true);
    }
    if (std::ranges::any_of(sources_, has_it)) return std::nullopt;
    std::vector<std::string> names;
    for (const Message* message : sources_) std::ranges::copy(message->signal_names(), std::back_inserter(names));
    name.fail("none of this rule's messages has a signal " + in_quotes(name.text()) + suggestion(parts.back(), names));
  }

  Variant read_variant(const Message* source, bool is_one_of_several) {
    Variant variant{.keeps_addresses = target_.j1939 && source != nullptr && source->j1939};
    SignalSteps steps;
    std::set<std::string> listed;
    const auto add = [&](const Signal& signal, ActionPtr action) {
      steps.add(signal, std::move(action));
      variant.filled.insert(signal.name);
    };
    for (const auto& [name, given] : entries_of("copy")) {
      const auto fields = given.is_map() ? std::optional<Fields>({given, copy_shape(), "a copy"}) : std::nullopt;
      const Signal to = rule_.written_signal(name);
      listed.insert(to.name);
      const auto from = source_signal(fields ? fields->find("from").value_or(name) : given, source, is_one_of_several);
      if (from) add(to, read_copy(given, fields ? &*fields : nullptr, *from, to, convert_all_));
    }
    variant.copies = variant.filled.size();
    for (const auto& [name, value] : entries_of("set")) {
      const Signal signal = rule_.written_signal(name);
      listed.insert(signal.name);
      add(signal, actions::set_signal(signal, read_constant(value, signal)));
    }
    for (const Signal& signal : target_.signals) {
      const Signal* namesake = source == nullptr ? nullptr : source->find_signal(signal.name);
      if (namesake == nullptr || listed.contains(signal.name)) continue;
      if (!signal.flaw.empty() || !namesake->flaw.empty())
        input_.value.fail(
            fmt::format("signal {} cannot be copied: {}{}", in_quotes(signal.name), signal.flaw, namesake->flaw));
      add(signal, read_copy(input_.value, nullptr, *namesake, signal, convert_all_));
      ++variant.copies;
    }
    variant.action = actions::all_of(
        {actions::become(blank_, variant.keeps_addresses, rule_.message_room()), with_blanks(steps, variant)});
    return variant;
  }

  [[nodiscard]] ActionPtr with_blanks(SignalSteps steps, const Variant& variant) const {
    for (const auto& [signal, bits] : rule_.multiplexed_blanks()) {
      if (!variant.filled.contains(signal.name)) steps.add(signal, actions::set_signal(signal, {bits}));
    }
    return steps.as_one();
  }

  [[nodiscard]] std::vector<std::string> unfilled_in(const Variant& variant, bool include_all) const {
    std::vector<std::string> names;
    for (const Signal& signal : target_.signals) {
      const bool counts = include_all || (signal.start_bits == 0 && signal.selections.empty());
      if (signal.flaw.empty() && counts && !variant.filled.contains(signal.name)) names.push_back(signal.name);
    }
    return names;
  }

  // A frame whose message has nothing to copy is dropped. If none of the messages has anything to copy, the rule sends
  // only its constants, for every frame.
  ActionPtr read_for_several() {
    constexpr std::size_t kMaxNamed = 8;
    std::vector<std::pair<IdPattern, ActionPtr>> choices;
    std::vector<std::string> gaps;
    bool all_keep_addresses = true;
    for (const Message* source : sources_) {
      const Variant variant = read_variant(source, true);
      if (variant.copies > 0) choices.emplace_back(source->ids(), variant.action);
      all_keep_addresses = all_keep_addresses && (variant.keeps_addresses || variant.copies == 0);
      const std::vector<std::string> unfilled = unfilled_in(variant, true);
      if (unfilled.empty() || gaps.size() == kMaxNamed || (variant.copies == 0 && rule_.listed_messages.empty()))
        continue;
      gaps.push_back(variant.copies == 0 ? fmt::format("{} has nothing to copy and is dropped", source->name)
                                         : fmt::format("{} leaves {} unfilled", source->name, join(unfilled)));
    }
    const Variant of_any = read_variant(nullptr, true);
    if (choices.empty() && of_any.filled.empty())
      input_.value.warn("none of this rule's messages has a signal of the same name; list the pairs under 'copy'");
    if (choices.empty()) return of_any.action;
    if (of_any.copies > 0) choices.emplace_back(IdPattern{0, 0}, of_any.action);
    if (all_keep_addresses && of_any.copies == 0) rule_.has_placeholder_address = false;
    if (!gaps.empty()) {
      input_.value.warn(
          fmt::format("each frame is translated on its own: {}; to combine several messages into {}, send it "
                      "from 'periodic' with 'signals'",
                      join(gaps, "; "), target_.name));
    }
    return actions::by_incoming_id(std::move(choices));
  }

  const ActionInput& input_;
  RuleContext& rule_;
  std::optional<Fields> fields_;
  const Message& target_;
  std::vector<const Message*> sources_;
  Blank blank_;
  bool convert_all_ = false;
};

}  // namespace

std::vector<ActionType> translation_action_types() {
  return {{"translate",
           either(named("text"),
                  map({{"to", named("text"), "The message to build.", kRequired},
                       {"copy", dictionary(either(named("text"), copy_shape())),
                        "`New: Old` for signals whose names differ."},
                       {"set", dictionary(named("value")), "Signals with a fixed value."},
                       {"convert_units", named("flag"), "Convert the unit in every copy where that is possible."},
                       fill_key()})),
           "Replaces the frame by this DBC message, and copies the signals that have the same name.",
           [](const ActionInput& input) { return TranslationReader(input).read(); }}};
}

}  // namespace canroute
