#include "signals/markers.h"

#include <algorithm>
#include <cmath>

#include "text/text.h"

namespace canroute {
namespace {

// Matches whole words, so that "Default" is not read as "fault". A negation, as in "No error", is not an error either.
Marker meaning_of(std::string_view value_name) {
  std::string words = " ";
  for (const char letter : to_lower(value_name))
    words += std::isalnum(static_cast<unsigned char>(letter)) != 0 ? letter : ' ';
  words += ' ';
  const auto has_any = [&](std::initializer_list<std::string_view> phrases) {
    return std::ranges::any_of(phrases,
                               [&](std::string_view phrase) { return words.find(phrase) != std::string::npos; });
  };
  if (has_any({" sna ", " not available ", " notavailable ", " unavailable ", " n a ", " na ", " no data ",
               " take no action ", " don t care ", " dont care "}))
    return Marker::kNotAvailable;
  if (has_any({" no ", " not "})) return Marker::kNone;
  if (has_any({" error ", " fault ", " failure ", " invalid "})) return Marker::kError;
  return has_any({" reserved "}) ? Marker::kReserved : Marker::kNone;
}

std::uint64_t largest_raw(const Signal& signal) {
  return signal.field.all_ones() >> (signal.type == Signal::Type::kSigned ? 1 : 0);
}

// Limits are often written with too few digits, so values up to half a step beyond them count as inside.
bool is_outside_limits(const Signal& signal, std::uint64_t bits) {
  if (!signal.limits) return false;
  const double slack = signal.type == Signal::Type::kFloat ? 0 : std::abs(signal.factor) / 2;
  return signal.physical(bits) < signal.limits->first - slack || signal.physical(bits) > signal.limits->second + slack;
}

// In SAE J1939-71, the top byte of a value decides whether it is a marker. In NMEA 2000, the markers are the few
// largest values.
std::vector<MarkerRange> markers_by_convention(const Signal& signal, MarkerConvention convention) {
  const unsigned length = signal.field.length;
  if (convention == MarkerConvention::kNone || signal.type == Signal::Type::kFloat || length < 2) return {};
  const std::uint64_t top = largest_raw(signal);
  const bool is_j1939 = convention == MarkerConvention::kJ1939 && signal.type == Signal::Type::kUnsigned;
  const bool by_top_byte = is_j1939 && length >= 8 && length <= 32 && length % 4 == 0;
  const std::uint64_t step = by_top_byte ? std::uint64_t{1} << (length - 8) : 1;
  std::vector<MarkerRange> markers = {{top - step + 1, top, Marker::kNotAvailable}};
  if (is_j1939 || length >= 4) markers.push_back({top - 2 * step + 1, top - step, Marker::kError});
  const MarkerRange reserved{top - (is_j1939 ? 5 : 3) * step + 1, top - 2 * step, Marker::kReserved};
  if (length >= 8 && length <= 32 && (!signal.limits || is_outside_limits(signal, reserved.first)))
    markers.push_back(reserved);
  return markers;
}

// The exponent of a NaN is all ones, and the rest is not zero.
void add_float_markers(Signal& signal) {
  const std::uint64_t sign = std::uint64_t{1} << (signal.field.length - 1U);
  const std::uint64_t infinity = signal.field.length == 32 ? 0x7F800000 : 0x7FF0000000000000;
  signal.markers.push_back({sign + infinity + 1, signal.field.all_ones(), Marker::kNotAvailable});
  signal.markers.push_back({infinity + 1, sign - 1, Marker::kNotAvailable});
}

// The marker for a raw value that has a name, or empty if the name makes no difference. The name can override the
// convention: 2 "Reverse" in a 2-bit signal is an ordinary state, although J1939 defines 2 as "error".
std::optional<Marker> marker_by_name(const Signal& signal, std::uint64_t bits, Marker meaning) {
  const Marker by_convention = signal.marker_of(bits);
  if (is_outside_limits(signal, bits)) {
    if (meaning != Marker::kNone) return meaning;
    return by_convention != Marker::kNone ? by_convention : Marker::kReserved;
  }
  if (by_convention != Marker::kNone) return meaning;
  const bool is_top = !signal.limits && signal.field.length > 1 && bits == largest_raw(signal);
  return is_top && meaning == Marker::kNotAvailable ? std::optional(meaning) : std::nullopt;
}

}  // namespace

void find_markers(Signal& signal, MarkerConvention convention) {
  signal.ignore_markers();
  if (!signal.flaw.empty() || signal.is_multiplexer) return;
  signal.markers = markers_by_convention(signal, convention);
  if (signal.type == Signal::Type::kFloat) add_float_markers(signal);
  std::vector<MarkerRange> named;
  std::vector<std::pair<std::uint64_t, Marker>> meanings;
  for (const auto& [bits, name] : signal.value_names) {
    const Marker meaning = meanings.emplace_back(bits, meaning_of(name)).second;
    if (const auto marker = marker_by_name(signal, bits, meaning)) named.push_back({bits, bits, *marker});
  }
  signal.markers.insert(signal.markers.begin(), named.begin(), named.end());

  const auto bits_meaning = [&](Marker wanted) -> std::optional<std::uint64_t> {
    for (const MarkerRange& range : signal.markers) {
      const std::uint64_t bits = wanted == Marker::kError ? range.first : range.last;
      if (range.meaning == wanted && signal.marker_of(bits) == wanted) return bits;
    }
    // Otherwise use the value whose name has this meaning, but only if there is exactly one. Among several specific
    // faults, none means "error" in general.
    const auto has_it = [wanted](const auto& entry) { return entry.second == wanted; };
    if (std::ranges::count_if(meanings, has_it) != 1) return std::nullopt;
    return std::ranges::find_if(meanings, has_it)->first;
  };
  signal.not_available_bits = bits_meaning(Marker::kNotAvailable);
  signal.error_bits = bits_meaning(Marker::kError);
}

Marker marker_named(std::string_view name) {
  for (const Marker marker : {Marker::kNotAvailable, Marker::kError, Marker::kReserved}) {
    const auto index = static_cast<std::size_t>(marker);
    if (equals_ignoring_case(name, kMarkerNames[index]) || equals_ignoring_case(name, kMarkerTexts[index]))
      return marker;
  }
  return Marker::kNone;
}

std::optional<std::uint64_t> bits_of_name(const Signal& signal, std::string_view name) {
  if (const auto bits = signal.bits_named(name)) return bits;
  const Marker marker = marker_named(name);
  return marker != Marker::kNone ? signal.bits_for(marker) : std::nullopt;
}

}  // namespace canroute
