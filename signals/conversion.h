// What can happen to a value on its way from one signal to another: a look-up table, or a change of unit.
#pragma once

#include "signals/signal.h"

namespace canroute {

struct UnitChange {
  double factor = 1;
  double offset = 0;

  // Nothing unless both units are known and measure the same quantity. Off the frame path.
  static std::optional<UnitChange> between(std::string_view from, std::string_view to);
  [[nodiscard]] bool changes_nothing() const { return factor == 1 && offset == 0; }
};

// Applying it does not allocate, and costs O(log points).
struct Conversion {
  // At least two points, by rising input, or none. Between them the table is linear, and beyond them it saturates.
  std::vector<std::pair<double, double>> table;
  UnitChange units;
  std::optional<Encoded> fallback;  // In place of a marker.

  [[nodiscard]] bool changes_numbers() const { return !table.empty() || !units.changes_nothing(); }
  [[nodiscard]] Encoded encode(Number value, const Signal& target) const;
  // Nothing for a marker that neither the fallback nor the target can express.
  [[nodiscard]] std::optional<Encoded> copy(const Signal& source, std::uint64_t bits, const Signal& target) const;
};

}  // namespace canroute
