// A signal's value. A whole number of up to 64 bits, with either sign, stays exact through addition, multiplication and
// comparison, which a double does only up to 53 bits. Everything else is a double. Only text() allocates.
#pragma once

#include <compare>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace canroute {

class Number {
 public:
  Number(double real = 0) : real_(real) {}  // NOLINT(google-explicit-constructor): every double is a Number.
  static Number whole(std::uint64_t magnitude, bool negative = false);
  static Number of_signed(std::int64_t value);
  // Exact if the double happens to be whole.
  static Number exact_if_whole(double real);
  // A whole number in decimal, or in hex or binary after 0x or 0b.
  static std::optional<Number> parse_whole(std::string_view text);

  [[nodiscard]] double real() const { return real_; }
  [[nodiscard]] bool is_exact() const { return is_exact_; }
  // The next three require is_exact().
  [[nodiscard]] std::uint64_t magnitude() const { return magnitude_; }
  [[nodiscard]] bool is_negative() const { return real_ < 0; }
  [[nodiscard]] std::uint64_t twos_complement() const { return is_negative() ? 0 - magnitude_ : magnitude_; }
  [[nodiscard]] std::string text() const;

  // Divides by `step` and rounds to the nearest integer. A half rounds away from zero.
  [[nodiscard]] Number rounded_quotient(Number step) const;
  friend Number operator-(Number a) { return a.is_exact_ ? whole(a.magnitude_, !a.is_negative()) : Number(-a.real_); }
  friend Number operator+(Number a, Number b);
  friend Number operator-(Number a, Number b) { return a + -b; }
  friend Number operator*(Number a, Number b);
  friend std::partial_ordering operator<=>(Number a, Number b);
  friend bool operator==(Number a, Number b) { return std::is_eq(a <=> b); }

 private:
  double real_;
  std::uint64_t magnitude_ = 0;
  bool is_exact_ = false;
};

}  // namespace canroute
