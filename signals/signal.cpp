#include "signals/signal.h"

#include <fmt/core.h>

#include <algorithm>
#include <bit>
#include <cmath>
#include <limits>

#include "text/text.h"

namespace canroute {
namespace {

// Calls `visit(byte index, shift in the byte, width, shift in the value)` for each byte the field touches.
template <typename Visit>
void for_each_piece(const BitField& field, Visit visit) {
  std::size_t byte = field.start / 8U;
  unsigned room = field.big_endian ? field.start % 8U + 1 : 8 - field.start % 8U;
  for (unsigned done = 0; done < field.length; ++byte, room = 8) {
    const unsigned width = std::min(room, field.length - done);
    if (field.big_endian) {
      visit(byte, room - width, width, field.length - done - width);
    } else {
      visit(byte, 8 - room, width, done);
    }
    done += width;
  }
}

Encoded encode_float(double raw, bool single) {
  const double most = single ? std::numeric_limits<float>::max() : std::numeric_limits<double>::max();
  const double held = std::clamp(raw, -most, most);
  return {single ? std::bit_cast<std::uint32_t>(static_cast<float>(held)) : std::bit_cast<std::uint64_t>(held),
          std::abs(raw) > most};
}

// `raw` is whole, and exact unless it is too large for any field or not a number.
Encoded encode_integer(Number raw, const BitField& field, bool is_signed) {
  const std::uint64_t largest = field.all_ones() >> (is_signed ? 1 : 0);
  const std::uint64_t lowest = is_signed ? largest + 1 : 0;  // Both the magnitude and the bits.
  if (std::isnan(raw.real())) return {0, true};
  if (!raw.is_exact() || raw.magnitude() > (raw.is_negative() ? lowest : largest))
    return {raw.is_negative() ? lowest : largest, true};
  return {raw.twos_complement() & field.all_ones(), false};
}

const MarkerRange* find_marker(const std::vector<MarkerRange>& markers, std::uint64_t bits) {
  const auto found =
      std::ranges::find_if(markers, [bits](const MarkerRange& one) { return bits >= one.first && bits <= one.last; });
  return found == markers.end() || found->meaning == Marker::kNone ? nullptr : &*found;
}

// Formats like "%.15g". Most values are short decimals apart from floating-point rounding error. Those are formatted
// from an integer number of millionths, which is several times faster.
std::string fifteen_digits(double value) {
  constexpr std::uint64_t kMillion = 1'000'000;
  constexpr double kNoise = 3.5e-16;  // With the rounding of `scaled`, less than half a unit of the 15th digit.
  std::array<char, 32> text{};
  char* const limit = text.data() + text.size();
  const double scaled = std::abs(value) * kMillion;
  const std::uint64_t millionths = scaled >= 100 && scaled < 1e14 ? static_cast<std::uint64_t>(std::llrint(scaled)) : 0;
  if (millionths == 0 || std::abs(scaled - static_cast<double>(millionths)) > scaled * kNoise)
    return {text.data(), std::to_chars(text.data(), limit, value, std::chars_format::general, 15).ptr};
  std::uint64_t digits = millionths;
  int decimals = 6;
  for (; decimals > 0 && digits % 10 == 0; --decimals) digits /= 10;
  char* first = limit;
  for (int place = 0; digits > 0 || place <= decimals; ++place, digits /= 10) {
    if (place == decimals && decimals > 0) *--first = '.';
    *--first = static_cast<char>('0' + digits % 10);
  }
  if (value < 0) *--first = '-';
  return {first, limit};
}

}  // namespace

std::size_t BitField::bytes_needed() const {
  const std::size_t first_bit = big_endian ? start ^ 7U : start;
  return (first_bit + length + 7) / 8;
}

std::uint64_t BitField::read(std::span<const std::uint8_t> payload) const {
  std::uint64_t bits = 0;
  for_each_piece(*this, [&](std::size_t byte, unsigned shift, unsigned width, unsigned place) {
    bits |= std::uint64_t{unsigned{payload[byte]} >> shift & ((1U << width) - 1)} << place;
  });
  return bits;
}

void BitField::write(std::span<std::uint8_t> payload, std::uint64_t bits) const {
  for_each_piece(*this, [&](std::size_t byte, unsigned shift, unsigned width, unsigned place) {
    const unsigned mask = ((1U << width) - 1) << shift;
    payload[byte] = static_cast<std::uint8_t>((payload[byte] & ~mask) | (bits >> place << shift & mask));
  });
}

bool Signal::present_in(std::span<const std::uint8_t> payload) const {
  return field.bytes_needed() <= payload.size() && std::ranges::all_of(selections, [&](const Selection& selection) {
           if (selection.selector.bytes_needed() > payload.size()) return false;
           const std::uint64_t value = selection.selector.read(payload);
           return std::ranges::any_of(selection.ranges,
                                      [value](auto range) { return value >= range.first && value <= range.second; });
         });
}

std::int64_t Signal::sign_extended(std::uint64_t bits) const {
  const unsigned spare = 64U - field.length;
  return static_cast<std::int64_t>(bits << spare) >> spare;
}

double Signal::raw(std::uint64_t bits) const {
  if (type == Type::kUnsigned) return static_cast<double>(bits);
  if (type == Type::kSigned) return static_cast<double>(sign_extended(bits));
  return field.length == 32 ? std::bit_cast<float>(static_cast<std::uint32_t>(bits)) : std::bit_cast<double>(bits);
}

Number Signal::whole_raw(std::uint64_t bits) const {
  return type == Type::kSigned ? Number::of_signed(sign_extended(bits)) : Number::whole(bits);
}

Number Signal::value(std::uint64_t bits) const {
  if (type == Type::kFloat) return physical(bits);
  if (is_plain_integer()) return whole_raw(bits);
  const Number step = Number::exact_if_whole(factor);
  return step.is_exact() ? whole_raw(bits) * step + Number::exact_if_whole(offset) : physical(bits);
}

Marker Signal::marker_of(std::uint64_t bits) const {
  if (const MarkerRange* range = find_marker(markers, bits)) return range->meaning;
  return Marker::kNone;
}

std::optional<std::uint64_t> Signal::bits_for(Marker marker) const {
  if (marker == Marker::kError && error_bits) return error_bits;
  if (not_available_bits) return not_available_bits;
  return error_bits;
}

void Signal::ignore_markers() {
  markers.clear();
  not_available_bits = error_bits = std::nullopt;
}

Encoded Signal::encode_unlimited(Number value) const {
  if (type == Type::kFloat) return encode_float((value.real() - offset) / factor, field.length == 32);
  const Number raw = value.is_exact()
                         ? (value - Number::exact_if_whole(offset)).rounded_quotient(Number::exact_if_whole(factor))
                         : Number(value.real() - offset).rounded_quotient(factor);
  return encode_integer(raw, field, type == Type::kSigned);
}

// Clamps to the limits, then steps down below any marker. Markers lie at the top of the raw range, or outside the
// limits.
Encoded Signal::within_limits(Encoded wanted, double value) const {
  Encoded result = wanted;
  if (limits && !(value >= limits->first && value <= limits->second)) {
    result.bits = encode_unlimited(std::clamp(value, limits->first, limits->second)).bits;
  }
  for (const MarkerRange* range = find_marker(markers, result.bits); range != nullptr && range->first > 0;
       range = find_marker(markers, result.bits)) {
    result.bits = range->first - 1;
  }
  // If clamping did not change the raw value, the value was outside only by rounding, and is not counted as saturated.
  return {result.bits, wanted.saturated || wanted.bits != result.bits};
}

Encoded Signal::encode(Number value) const {
  if (std::isnan(value.real()) && not_available_bits) return {*not_available_bits, false};
  return within_limits(encode_unlimited(value), value.real());
}

std::optional<std::uint64_t> Signal::marker_written_as(Number value) const {
  if (markers.empty()) return std::nullopt;
  const Encoded exact = encode_unlimited(value);
  const bool is_marker = !exact.saturated && marker_of(exact.bits) != Marker::kNone &&
                         std::abs(physical(exact.bits) - value.real()) <= std::abs(factor) * 1e-3;
  return is_marker ? std::optional(exact.bits) : std::nullopt;
}

// The low bits of a J1939 error value can hold a fault code, so they are kept if both signals have the same format.
std::optional<Encoded> Signal::convert_marker(const Signal& source, std::uint64_t bits) const {
  const Marker marker = source.marker_of(bits);
  if (type == source.type && field.length == source.field.length && marker_of(bits) == marker) return Encoded{bits};
  const auto own = bits_for(marker);
  return own ? std::optional(Encoded{*own}) : std::nullopt;
}

std::optional<Encoded> Signal::convert(const Signal& source, std::uint64_t bits) const {
  // If both signals have a value with this name, copy the value by name, whatever its number.
  if (const std::string* value_name = source.name_of(bits)) {
    const std::string* own_name = name_of(bits);
    if (own_name != nullptr && *own_name == *value_name) return Encoded{bits};
    if (const auto same = bits_named(*value_name)) return Encoded{*same};
  }
  if (source.marker_of(bits) != Marker::kNone) return convert_marker(source, bits);
  if (bits == source.not_available_bits && not_available_bits) return Encoded{*not_available_bits};
  if (bits == source.error_bits && error_bits) return Encoded{*error_bits};
  if (factor != source.factor || offset != source.offset) return encode(source.value(bits));
  if (type == source.type && field.length == source.field.length && (!limits || limits == source.limits) &&
      (type == Type::kFloat || marker_of(bits) == Marker::kNone)) {
    return Encoded{bits};
  }
  if (type == Type::kFloat || source.type == Type::kFloat) return encode(source.value(bits));
  return within_limits(encode_integer(source.whole_raw(bits), field, type == Type::kSigned), source.physical(bits));
}

const std::string* Signal::name_of(std::uint64_t bits) const {
  for (const auto& [value, text] : value_names) {
    if (value == bits) return &text;
  }
  return nullptr;
}

std::optional<std::uint64_t> Signal::bits_named(std::string_view value_name) const {
  for (const auto& [value, text] : value_names) {
    if (equals_ignoring_case(trim(text), trim(value_name))) return value;
  }
  return std::nullopt;
}

std::string Signal::value_text(std::uint64_t bits) const {
  if (const Number number = value(bits); number.is_exact()) return number.text();
  // 15 digits hide the noise of binary fractions: 1016 * 0.1 shows as 101.6.
  if (type != Type::kFloat && field.length < 48) return fifteen_digits(physical(bits));
  return fmt::format("{}", physical(bits));
}

}  // namespace canroute
