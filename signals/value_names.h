// Converts the raw values that a DBC file writes as numbers into the bits of their signal. Not for the frame path.
#pragma once

#include "signals/signal.h"

namespace canroute {

Encoded raw_bits(const Signal& signal, Number raw);

// A name whose value does not fit the signal is left out, since it would otherwise hide the name of another value.
std::vector<std::pair<std::uint64_t, std::string>> names_by_bits(
    const Signal& signal, const std::vector<std::pair<Number, std::string>>& names);

}  // namespace canroute
