#include "signals/number.h"

#include <fmt/core.h>

#include <array>
#include <cmath>

#include "text/text.h"

namespace canroute {

Number Number::whole(std::uint64_t magnitude, bool negative) {
  Number number(negative && magnitude != 0 ? -static_cast<double>(magnitude) : static_cast<double>(magnitude));
  number.magnitude_ = magnitude;
  number.is_exact_ = true;
  return number;
}

Number Number::of_signed(std::int64_t value) {
  const auto bits = static_cast<std::uint64_t>(value);
  return whole(value < 0 ? 0 - bits : bits, value < 0);
}

Number Number::exact_if_whole(double real) {
  constexpr double kPastLargest = 0x1p64;
  if (!(std::abs(real) < kPastLargest)) return real;
  const auto magnitude = static_cast<std::uint64_t>(std::abs(real));
  return static_cast<double>(magnitude) == std::abs(real) ? whole(magnitude, real < 0) : Number(real);
}

std::optional<Number> Number::parse_whole(std::string_view text) {
  const bool negative = text.starts_with('-');
  if (negative || text.starts_with('+')) text.remove_prefix(1);
  const int base =
      equals_ignoring_case(text.substr(0, 2), "0x") ? 16 : (equals_ignoring_case(text.substr(0, 2), "0b") ? 2 : 10);
  const auto magnitude = to_integer<std::uint64_t>(text.substr(base == 10 ? 0 : 2), base);
  return magnitude ? std::optional(whole(*magnitude, negative)) : std::nullopt;
}

std::string Number::text() const {
  if (!is_exact_) return fmt::format("{}", real_);
  std::array<char, 21> text = {'-'};
  return {text.data(), std::to_chars(text.data() + (is_negative() ? 1 : 0), text.data() + text.size(), magnitude_).ptr};
}

Number Number::rounded_quotient(Number step) const {
  if (!is_exact_ || !step.is_exact_) return exact_if_whole(std::round(real_ / step.real_));
  const std::uint64_t rest = magnitude_ % step.magnitude_;
  return whole(magnitude_ / step.magnitude_ + (rest >= step.magnitude_ - rest ? 1 : 0),
               is_negative() != step.is_negative());
}

Number operator+(Number a, Number b) {
  if (!a.is_exact_ || !b.is_exact_) return a.real_ + b.real_;
  if (a.magnitude_ < b.magnitude_) std::swap(a, b);
  if (a.is_negative() != b.is_negative()) return Number::whole(a.magnitude_ - b.magnitude_, a.is_negative());
  std::uint64_t sum = 0;
  return __builtin_add_overflow(a.magnitude_, b.magnitude_, &sum) ? Number(a.real_ + b.real_)
                                                                  : Number::whole(sum, a.is_negative());
}

Number operator*(Number a, Number b) {
  std::uint64_t product = 0;
  if (!a.is_exact_ || !b.is_exact_ || __builtin_mul_overflow(a.magnitude_, b.magnitude_, &product))
    return a.real_ * b.real_;
  return Number::whole(product, a.is_negative() != b.is_negative());
}

std::partial_ordering operator<=>(Number a, Number b) {
  if (!a.is_exact_ || !b.is_exact_ || a.real_ != b.real_) return a.real_ <=> b.real_;
  return a.is_negative() ? b.magnitude_ <=> a.magnitude_ : a.magnitude_ <=> b.magnitude_;
}

}  // namespace canroute
