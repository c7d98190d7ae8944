// Converts a value as it is copied from one signal to another, by a look-up table or a change of unit.
#pragma once

#include "signals/signal.h"

namespace canroute {

struct UnitChange {
  double factor = 1;
  double offset = 0;

  // Empty unless the units are the same, or are both known and measure the same quantity. Not for the frame path.
  static std::optional<UnitChange> between(std::string_view from, std::string_view to);
  [[nodiscard]] bool changes_nothing() const { return factor == 1 && offset == 0; }
};

// Applying it does not allocate, and costs O(log points).
struct Conversion {
  // Empty, or at least two (input, output) points sorted by input. Interpolates linearly, and saturates beyond the
  // ends.
  std::vector<std::pair<double, double>> table;
  UnitChange units;
  std::optional<Encoded> fallback;  // Written when the source holds a marker.

  [[nodiscard]] bool changes_numbers() const { return !table.empty() || !units.changes_nothing(); }
  [[nodiscard]] Encoded encode(Number value, const Signal& target) const;
  // Empty if the source holds a marker, there is no fallback, and the target cannot express the marker.
  [[nodiscard]] std::optional<Encoded> copy(const Signal& source, std::uint64_t bits, const Signal& target) const;
};

}  // namespace canroute
