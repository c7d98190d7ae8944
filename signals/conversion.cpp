#include "signals/conversion.h"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "text/text.h"

namespace canroute {
namespace {

enum class Quantity : std::uint8_t { kSpeed, kTemperature, kPressure, kLength, kAngle, kRotation, kVoltage, kCurrent };

// A value in this unit is value * factor + offset in the quantity's base unit.
struct Unit {
  std::string_view spellings;  // In lower case, without blanks, and separated by commas.
  Quantity quantity;
  double factor;
  double offset = 0;
};

constexpr double kMile = 1609.344;
constexpr double kNauticalMile = 1852;
constexpr auto kUnits = std::to_array<Unit>({
    {"m/s,mps", Quantity::kSpeed, 1},
    {"km/h,kph,kmh,km/hr,kmph", Quantity::kSpeed, 1000.0 / 3600},
    {"mph,mi/h", Quantity::kSpeed, kMile / 3600},
    {"kn,kt,kts,knot,knots", Quantity::kSpeed, kNauticalMile / 3600},
    {"k,kelvin,degk,°k", Quantity::kTemperature, 1},
    {"degc,°c,ºc,℃,c,celsius,deg_c,gradc", Quantity::kTemperature, 1, 273.15},
    {"degf,°f,ºf,℉,f,fahrenheit,deg_f", Quantity::kTemperature, 5.0 / 9, 459.67 * 5 / 9},
    {"pa", Quantity::kPressure, 1},
    {"hpa,mbar", Quantity::kPressure, 100},
    {"kpa", Quantity::kPressure, 1e3},
    {"bar", Quantity::kPressure, 1e5},
    {"mpa", Quantity::kPressure, 1e6},
    {"psi", Quantity::kPressure, 6894.757293168361},
    {"m", Quantity::kLength, 1},
    {"km", Quantity::kLength, 1000},
    {"mi,mile,miles", Quantity::kLength, kMile},
    {"rad", Quantity::kAngle, 1},
    {"deg,°,degree,degrees", Quantity::kAngle, std::numbers::pi / 180},
    {"rpm,1/min,r/min,u/min", Quantity::kRotation, 1},
    {"v", Quantity::kVoltage, 1},
    {"mv", Quantity::kVoltage, 1e-3},
    {"a", Quantity::kCurrent, 1},
    {"ma", Quantity::kCurrent, 1e-3},
});

const Unit* find_unit(std::string_view text) {
  std::string spelling = to_lower(text);
  std::erase(spelling, ' ');
  const auto* const found = std::ranges::find_if(
      kUnits, [&](const Unit& unit) { return std::ranges::count(split(unit.spellings, ','), spelling) > 0; });
  return found == kUnits.end() ? nullptr : found;
}

}  // namespace

std::optional<UnitChange> UnitChange::between(std::string_view from, std::string_view to) {
  const Unit* source = find_unit(from);
  const Unit* target = find_unit(to);
  if (equals_ignoring_case(trim(from), trim(to)) || (source != nullptr && source == target)) return UnitChange{};
  if (source == nullptr || target == nullptr || source->quantity != target->quantity) return std::nullopt;
  return UnitChange{source->factor / target->factor, (source->offset - target->offset) / target->factor};
}

Encoded Conversion::encode(Number value, const Signal& target) const {
  if (table.empty() || std::isnan(value.real()))
    return target.encode(units.changes_nothing() ? value : value.real() * units.factor + units.offset);
  const double input = std::clamp(value.real(), table.front().first, table.back().first);
  const auto above = std::lower_bound(table.begin() + 1, table.end(), input,
                                      [](const auto& point, double wanted) { return point.first < wanted; });
  const auto below = above - 1;
  const Encoded result =
      target.encode(std::lerp(below->second, above->second, (input - below->first) / (above->first - below->first)));
  return {result.bits, result.saturated || input != value.real()};
}

std::optional<Encoded> Conversion::copy(const Signal& source, std::uint64_t bits, const Signal& target) const {
  const bool is_marker = source.marker_of(bits) != Marker::kNone;
  if (is_marker && fallback) return fallback;
  return is_marker || !changes_numbers() ? target.convert(source, bits) : encode(source.value(bits), target);
}

}  // namespace canroute
