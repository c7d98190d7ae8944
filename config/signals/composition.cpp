#include "config/signals/composition.h"

#include <fmt/core.h>

#include "config/ports/shared_keys.h"
#include "config/signals/expression.h"
#include "config/signals/values.h"
#include "text/units.h"

namespace canroute {
namespace {

using namespace shapes;

// Without a "timeout", a source may miss two of its frames.
constexpr int kPeriodsToTimeOut = 3;
constexpr Duration kShortestDefaultTimeout = 1s;

const Shape& composed_signal_shape() {
  static const Shape shape =
      extend(map({{"value", named("value"), "A constant or an expression, as in the short form.", kRequired}}),
             conversion_keys());
  return shape;
}

class CompositionReader {
 public:
  CompositionReader(const Fields& fields, RuleContext& context) : fields_(fields), context_(context) {}

  CompositionPlan read(std::optional<Duration> interval) {
    fields_.read_flag("convert_units", convert_all_);
    for (const auto& entry : fields_["signals"].entries())
      entry.first.attempt([&] { plan_.signals.push_back(read_signal(entry.first, entry.second)); });
    fields_.stop_if_errors();
    refuse_unless(!plan_.sources.empty(), fields_, {"timeout", "fallback", "on_change"},
                  "signals that come from a port");
    fields_.read("fallback", [&](const Value& values) { read_fallback(values); });
    for (const auto& source : plan_.sources) plan_.timeouts.push_back(read_timeout(source->source, interval));
    for (const auto& [signal, bits] : context_.multiplexed_blanks()) {
      if (find(signal.name) == nullptr) plan_.signals.push_back({signal, Encoded{bits}});
    }
    std::ranges::stable_sort(plan_.signals, {}, [](const ComposedSignal& one) { return one.target.selections.size(); });
    warn_of_absent_signals();
    return std::move(plan_);
  }

 private:
  ComposedSignal* find(const std::string& name) {
    const auto found =
        std::ranges::find_if(plan_.signals, [&](const ComposedSignal& one) { return one.target.name == name; });
    return found == plan_.signals.end() ? nullptr : &*found;
  }

  std::size_t place_of(SignalSource source) {
    const auto is_same = [&](const auto& known) { return known->source.text() == source.text(); };
    const auto place = static_cast<std::size_t>(std::ranges::find_if(plan_.sources, is_same) - plan_.sources.begin());
    if (place == plan_.sources.size())
      plan_.sources.push_back(std::make_shared<LatestSignal>(LatestSignal{std::move(source)}));
    return place;
  }

  ComposedSignal read_signal(const Value& name, const Value& given) {
    const auto fields =
        given.is_map() ? std::optional<Fields>({given, composed_signal_shape(), "a signal"}) : std::nullopt;
    const Value value = fields ? (*fields)["value"] : given;
    ComposedSignal signal{context_.written_signal(name)};
    if (find(signal.target.name) != nullptr) name.fail("this signal is set twice");
    if (is_signal_value(value, signal.target)) {
      if (fields)
        refuse_unless(false, *fields, {"table", "convert_units", "fallback"}, "a value that comes from a port");
      signal.constant = read_constant(value, signal.target);
      return signal;
    }
    const Expression expression = read_expression(value, context_.route.plan, signal.target);
    signal.conversion = read_conversion(value, fields ? &*fields : nullptr,
                                        expression.is_one_signal ? &expression.inputs.front().signal : nullptr,
                                        signal.target, convert_all_);
    for (const SignalSource& source : expression.inputs) signal.inputs.push_back(place_of(source));
    if (expression.is_one_signal) return signal;
    if (!plan_.expressions) plan_.expressions = std::make_unique<LuaExpressions>();
    try {
      signal.expression = plan_.expressions->add(expression.code, expression.inputs.size());
    } catch (const BadInput& bad) {
      value.fail("this is no valid expression: " + with_signal_names(bad.what(), expression));
    }
    return signal;
  }

  void read_fallback(const Value& values) {
    plan_.has_message_fallback = true;
    for (const auto& [name, value] : values.entries()) {
      const Signal target = context_.written_signal(name);
      ComposedSignal* signal = find(target.name);
      if (signal == nullptr)
        signal = &plan_.signals.emplace_back(ComposedSignal{.target = target, .is_only_fallback = true});
      signal->message_fallback = read_constant(value, target);
    }
    std::vector<std::string> uncovered;
    for (const ComposedSignal& one : plan_.signals) {
      if (!one.inputs.empty() && !one.conversion.fallback && !one.message_fallback && !one.target.not_available_bits)
        uncovered.push_back(one.target.name);
    }
    if (!uncovered.empty())
      values.warn(fmt::format(
          "there is no fallback for {}, so the message stops when a source of those signals fails; add them here",
          join(uncovered)));
  }

  [[nodiscard]] Duration read_timeout(const SignalSource& source, std::optional<Duration> interval) const {
    const auto given = fields_.find("timeout");
    if (!given) {
      const Duration period = source.cycle_time > 0ns ? source.cycle_time : interval.value_or(kShortestDefaultTimeout);
      return std::max(kPeriodsToTimeOut * period, kShortestDefaultTimeout);
    }
    if (given->time(1ms) <= source.cycle_time) {
      given->warn(fmt::format("{} is sent only every {}, so it will time out repeatedly; raise 'timeout'",
                              source.message, duration_text(source.cycle_time)));
    }
    return given->time(1ms);
  }

  // If all multiplexers are constant, it is known at load which signals the message will never carry.
  void warn_of_absent_signals() const {
    const Message& message = *context_.frame.message;
    std::vector<std::uint8_t> payload(message.full_length);
    message.write_blank(payload, context_.fill);
    for (const ComposedSignal& one : plan_.signals) {
      if (one.target.is_multiplexer && !one.constant) return;
      if (one.constant && one.target.present_in(payload)) one.target.field.write(payload, one.constant->bits);
    }
    for (const auto& entry : fields_["signals"].entries()) {
      if (!context_.signal(entry.first).selections.empty() && !context_.signal(entry.first).present_in(payload))
        entry.first.warn("the multiplexer does not select this signal, so it is never sent; set the multiplexer too");
    }
  }

  const Fields& fields_;
  RuleContext& context_;
  bool convert_all_ = false;
  CompositionPlan plan_;
};

}  // namespace

std::vector<Key> composition_keys() {
  return {
      {"signals", dictionary(either(named("value"), composed_signal_shape())),
       "For a `message`: the value of each signal. A value is a constant, a value name, or a Lua expression that uses "
       "the latest `port.Message.Signal` of any port."},
      {"timeout", named("time"),
       "A source signal counts as failed if it has not been received for this long. Default: three times its cycle "
       "time in the DBC file, or else three times `every`, and at least 1s."},
      {"fallback", dictionary(named("value")),
       "Values to send while a source has failed or carries a marker. Default: the message stops."},
      {"on_change", named("time"), "Also send when a source signal changes, with at least this gap between frames."},
      {"convert_units", named("flag"), "Convert the unit wherever a value is a single signal."},
  };
}

std::shared_ptr<Composition> read_composition(const Fields& fields, RuleContext& context,
                                              std::optional<Duration> interval) {
  refuse_unless(fields.has("message"), fields, {"signals"}, "'message'");
  refuse_unless(fields.has("signals"), fields, {"timeout", "fallback", "on_change", "convert_units"}, "'signals'");
  if (!fields.has("signals") || !fields.has("message")) return nullptr;
  return std::make_shared<Composition>(CompositionReader(fields, context).read(interval));
}

}  // namespace canroute
