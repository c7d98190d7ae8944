#include "config/signals/values.h"

#include <fmt/core.h>

#include "signals/markers.h"

namespace canroute {
namespace {

constexpr std::size_t kMaxTablePoints = 4096;

bool is_numeric(const std::string& text) { return to_real(text) || Number::parse_whole(text); }

std::vector<std::pair<double, double>> read_table(const Value& value) {
  std::vector<std::pair<Value, Value>> rows;
  if (value.is_map()) rows = value.entries();
  for (const Value& point : value.is_map() ? std::vector<Value>() : value.each()) {
    if (!point.is_list() || point.each().size() != 2)
      point.fail("write each point as [input, output], like [[0, 0], [180, 100]]");
    rows.emplace_back(point.each()[0], point.each()[1]);
  }
  if (rows.size() < 2 || rows.size() > kMaxTablePoints)
    value.fail(fmt::format("a table has from 2 to {} points", kMaxTablePoints));
  std::vector<std::pair<double, double>> table;
  const bool rises = rows[1].first.number() > rows[0].first.number();
  for (const auto& [input, output] : rows) {
    if (!table.empty() && (rises ? input.number() <= table.back().first : input.number() >= table.back().first))
      input.fail("the inputs of a table must all rise or all fall, and no input may come twice");
    table.emplace_back(input.number(), output.number());
  }
  if (!rises) std::ranges::reverse(table);
  return table;
}

UnitChange read_unit_change(const Value& where, const Signal& source, const Signal& target, bool convert, bool insist) {
  const auto change = UnitChange::between(source.unit, target.unit);
  const bool are_both_given = !source.unit.empty() && !target.unit.empty();
  if (insist && !(change && are_both_given)) {
    where.fail(fmt::format("{} is in {} and {} in {}, which cannot be converted; use a 'table'", source.name,
                           in_quotes(source.unit), target.name, in_quotes(target.unit)));
  }
  if (convert && change) return *change;
  if (are_both_given && !(change && change->changes_nothing())) {
    where.warn(fmt::format("{} is in {} and {} in {}, but the number is copied as it is{}", source.name, source.unit,
                           target.name, target.unit, change ? "; add 'convert_units: true'" : ""));
  }
  return {};
}

void warn_of_value_name_mismatch(const Value& where, const Signal& source, const Signal& target) {
  for (const auto& [bits, name] : source.value_names) {
    const auto converted = source.marker_of(bits) == Marker::kNone ? target.convert(source, bits) : std::nullopt;
    const std::string* other = converted ? target.name_of(converted->bits) : nullptr;
    if (other == nullptr || equals_ignoring_case(trim(*other), trim(name))) continue;
    return where.warn(
        fmt::format("{} has no value {}, so that comes out as {}", target.name, in_quotes(name), in_quotes(*other)));
  }
}

}  // namespace

Number read_number(const Value& value) {
  const auto whole = Number::parse_whole(value.text());
  return whole ? *whole : Number::exact_if_whole(value.number());
}

bool is_signal_value(const Value& value, const Signal& signal) {
  const std::string& text = value.text();
  return is_numeric(text) || signal.bits_named(text) || marker_named(text) != Marker::kNone || value.is_word("true") ||
         value.is_word("false");
}

void fail_for_unknown_value(Mark mark, std::string_view name, const Signal& signal) {
  if (marker_named(name) != Marker::kNone)
    throw ConfigError(mark,
                      fmt::format("{} has no way to say {}; write a number instead", signal.name, in_quotes(name)));
  std::vector<std::string> names;
  for (const auto& entry : signal.value_names) names.push_back(entry.second);
  if (signal.not_available_bits) names.emplace_back("not_available");
  throw ConfigError(mark, fmt::format("{} is neither a number nor a value of {}{}", in_quotes(name), signal.name,
                                      suggestion(name, names)));
}

Encoded read_signal_value(const Value& value, const Signal& signal) {
  const std::string& text = value.text();
  if (const auto bits = bits_of_name(signal, text); bits && (!is_numeric(text) || value.node().quoted)) return {*bits};
  if (value.is_word("true") || value.is_word("false")) return signal.encode(value.flag() ? 1 : 0);
  if (!is_numeric(text)) fail_for_unknown_value(value.node().mark, text, signal);
  const Number number = read_number(value);
  const auto marker = signal.marker_written_as(number);
  return marker ? Encoded{*marker} : signal.encode(number);
}

Encoded read_constant(const Value& value, const Signal& signal) {
  const Encoded encoded = read_signal_value(value, signal);
  if (encoded.saturated) {
    value.warn(fmt::format("{} is outside the range of {}, so it saturates at {}", value.text(), signal.name,
                           signal.value_text(encoded.bits)));
  }
  return encoded;
}

std::vector<Key> conversion_keys() {
  using namespace shapes;
  return {
      {"table", either(list(list(named("number"))), dictionary(named("number"))),
       "Points `[input, output]`, or `input: output`. The result is linear between them, and saturates beyond them."},
      {"convert_units", named("flag"), "Convert between the units of the two signals, such as km/h and mph."},
      {"fallback", named("value"), "The value to send while the source signal has no valid value."}};
}

Conversion read_conversion(const Value& where, const Fields* fields, const Signal* source, const Signal& target,
                           bool convert_all) {
  Conversion conversion;
  const auto find = [fields](std::string_view key) { return fields != nullptr ? fields->find(key) : std::nullopt; };
  if (const auto fallback = find("fallback")) conversion.fallback = read_constant(*fallback, target);
  if (const auto table = find("table")) conversion.table = read_table(*table);
  const auto convert = find("convert_units");
  const bool insists = convert && convert->flag();
  if (insists && !conversion.table.empty())
    convert->fail("a table's output is in the target's unit already; remove this key");
  if (insists && source == nullptr)
    convert->fail("an expression has no unit; this key needs a single signal as the value");
  if (source == nullptr || !conversion.table.empty()) return conversion;
  if (!convert || insists)
    conversion.units = read_unit_change(convert.value_or(where), *source, target, insists || convert_all, insists);
  if (!conversion.changes_numbers()) warn_of_value_name_mismatch(where, *source, target);
  return conversion;
}

}  // namespace canroute
