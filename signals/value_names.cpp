#include "signals/value_names.h"

#include <set>

namespace canroute {
namespace {

// Editors write the bits of a negative value as an unsigned number, of the signal's width or of 32 bits. They also
// write the upper half of an unsigned signal of 32 or 64 bits as negative numbers.
std::optional<std::uint64_t> bits_with_other_sign(const Signal& signal, Number value) {
  const BitField& field = signal.field;
  if (signal.type == Signal::Type::kUnsigned) {
    const bool fits = (field.length == 32 || field.length == 64) && value.magnitude() <= field.all_ones() / 2 + 1;
    return fits ? std::optional(value.twos_complement() & field.all_ones()) : std::nullopt;
  }
  if (value.is_negative() || signal.type == Signal::Type::kFloat) return std::nullopt;
  if (value.magnitude() <= field.all_ones()) return value.magnitude();
  const Encoded wrapped = raw_bits(signal, value - Number::whole(std::uint64_t{1} << 32U));
  return value.magnitude() <= UINT32_MAX && !wrapped.saturated ? std::optional(wrapped.bits) : std::nullopt;
}

}  // namespace

Encoded raw_bits(const Signal& signal, Number raw) { return Signal{"", signal.field, signal.type}.encode(raw); }

std::vector<std::pair<std::uint64_t, std::string>> names_by_bits(
    const Signal& signal, const std::vector<std::pair<Number, std::string>>& names) {
  std::vector<std::pair<std::uint64_t, std::string>> result;
  std::set<std::uint64_t> taken;
  std::vector<std::pair<Number, std::string>> misfits;
  for (const auto& [value, name] : names) {
    const Encoded encoded = raw_bits(signal, value);
    if (encoded.saturated) {
      misfits.emplace_back(value, name);
    } else {
      taken.insert(result.emplace_back(encoded.bits, name).first);
    }
  }
  for (auto& [value, name] : misfits) {
    const auto bits = bits_with_other_sign(signal, value);
    if (bits && taken.insert(*bits).second) result.emplace_back(*bits, std::move(name));
  }
  return result;
}

}  // namespace canroute
