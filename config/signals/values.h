// Reads what a configuration says about signal values: constants, look-up tables, units and fallbacks.
#pragma once

#include "config/value.h"
#include "signals/conversion.h"

namespace canroute {

// The result is exact if the value is written as a whole number.
Number read_number(const Value& value);
// Whether the value is a constant, which read_signal_value() reads, and not an expression.
bool is_signal_value(const Value& value, const Signal& signal);
// Reads a physical value, a value name, or the name of a marker.
Encoded read_signal_value(const Value& value, const Signal& signal);
// Like read_signal_value(), but warns if the value saturates.
Encoded read_constant(const Value& value, const Signal& signal);
[[noreturn]] void fail_for_unknown_value(Mark mark, std::string_view name, const Signal& signal);

// The keys "table", "convert_units" and "fallback".
std::vector<Key> conversion_keys();
// `fields` has the conversion_keys(), or is null if the copy is written in its short form. `source` is null for an
// expression, which has no unit. `convert_all` is the "convert_units" of the whole message. Warns if the units or the
// value names of the two signals do not agree.
Conversion read_conversion(const Value& where, const Fields* fields, const Signal* source, const Signal& target,
                           bool convert_all);

}  // namespace canroute
