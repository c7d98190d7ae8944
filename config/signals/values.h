// Reads what a configuration says about signal values: constants, look-up tables, units and fallbacks.
#pragma once

#include "config/value.h"
#include "signals/conversion.h"

namespace canroute {

// Exact if it is written as a whole number.
Number read_number(const Value& value);
// Whether read_signal_value would take it.
bool is_signal_value(const Value& value, const Signal& signal);
// A physical value, the name of a value, or the name of a marker.
Encoded read_signal_value(const Value& value, const Signal& signal);
// The same, with a warning if it saturates.
Encoded read_constant(const Value& value, const Signal& signal);
[[noreturn]] void fail_for_unknown_value(Mark mark, std::string_view name, const Signal& signal);

// "table", "convert_units" and "fallback".
std::vector<Key> conversion_keys();
// `fields` has those keys, unless the copy is written in its short form. `source` is null for an expression, which has
// no unit. `convert_all` is the "convert_units" of the whole message. Warns of what the copy is likely to get wrong.
Conversion read_conversion(const Value& where, const Fields* fields, const Signal* source, const Signal& target,
                           bool convert_all);

}  // namespace canroute
