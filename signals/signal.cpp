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

Encoded encode_integer(double raw, const BitField& field, bool is_signed) {
  const double rounded = std::round(raw);
  const double past_end = std::ldexp(1.0, field.length - (is_signed ? 1 : 0));
  const std::uint64_t largest = field.all_ones() >> (is_signed ? 1 : 0);
  if (std::isnan(rounded)) return {0, true};
  if (rounded >= past_end) return {largest, true};
  if (rounded < (is_signed ? -past_end : 0)) return {is_signed ? largest + 1 : 0, true};
  const auto bits =
      is_signed ? static_cast<std::uint64_t>(static_cast<std::int64_t>(rounded)) : static_cast<std::uint64_t>(rounded);
  return {bits & field.all_ones(), false};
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

Encoded Signal::encode(double value) const {
  const auto to_bits = [this](double physical) {
    const double raw = (physical - offset) / factor;
    return type == Type::kFloat ? encode_float(raw, field.length == 32)
                                : encode_integer(raw, field, type == Type::kSigned);
  };
  const Encoded wanted = to_bits(value);
  if (!limits || (value >= limits->first && value <= limits->second)) return wanted;
  const Encoded held = to_bits(std::clamp(value, limits->first, limits->second));
  // A value that is outside only by rounding has lost nothing.
  return {held.bits, wanted.saturated || wanted.bits != held.bits};
}

Encoded Signal::convert(const Signal& source, std::uint64_t bits) const {
  // A value with a name keeps its meaning where both have that name, whatever its number.
  if (const std::string* value_name = source.name_of(bits)) {
    const std::string* own_name = name_of(bits);
    if (own_name != nullptr && *own_name == *value_name) return {bits, false};
    if (const auto same = bits_named(*value_name)) return {*same, false};
  }
  if (type == source.type && field.length == source.field.length && factor == source.factor &&
      offset == source.offset && (!limits || limits == source.limits)) {
    return {bits, false};
  }
  return encode(source.physical(bits));
}

const std::string* Signal::name_of(std::uint64_t bits) const {
  for (const auto& [value, text] : value_names) {
    if (value == bits) return &text;
  }
  return nullptr;
}

std::optional<std::uint64_t> Signal::bits_named(std::string_view value_name) const {
  for (const auto& [value, text] : value_names) {
    if (same_word(trim(text), trim(value_name))) return value;
  }
  return std::nullopt;
}

std::string Signal::value_text(std::uint64_t bits) const {
  if (is_plain_integer()) return type == Type::kSigned ? std::to_string(sign_extended(bits)) : std::to_string(bits);
  // 15 digits hide the noise of binary fractions: 1016 * 0.1 shows as 101.6.
  if (type != Type::kFloat && field.length < 48) return fmt::format("{:.15g}", physical(bits));
  return fmt::format("{}", physical(bits));
}

}  // namespace canroute
