// Works out which raw values of a signal are markers: values that say "not available" or "error" instead of a
// measurement. docs/signals.md has the table.
#pragma once

#include "signals/signal.h"

namespace canroute {

enum class MarkerConvention : std::uint8_t { kNone, kJ1939, kNmea2000 };

// Fills in the signal's markers, from the convention and from its value names.
void find_markers(Signal& signal, MarkerConvention convention);
// The marker that a configuration or a script names: "not_available", "error" or "reserved".
Marker marker_named(std::string_view name);
// The bits for one of the signal's value names, or for a marker's name. Does not allocate.
std::optional<std::uint64_t> bits_of_name(const Signal& signal, std::string_view name);

}  // namespace canroute
