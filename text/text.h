// Parses and formats text for users: words, numbers, hex, and suggestions for typos. Not for the frame path unless a
// function says otherwise.
#pragma once

#include <charconv>
#include <cstdint>
#include <optional>
#include <span>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

namespace canroute {

// Invalid input. The message gives the cause and what to write instead. A caller that knows the file and line adds
// them.
class BadInput : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// These do not allocate.
std::string_view trim(std::string_view text);
// Removes the first blank-separated word from `text` and returns it; empty at the end.
std::string_view take_word(std::string_view& text);
bool equals_ignoring_case(std::string_view a, std::string_view b);  // Ignores letter case.
bool all_digits(std::string_view text);
bool all_hex(std::string_view text);

constexpr int hex_value(char digit) {
  if (digit >= '0' && digit <= '9') return digit - '0';
  if (digit >= 'a' && digit <= 'f') return digit - 'a' + 10;
  if (digit >= 'A' && digit <= 'F') return digit - 'A' + 10;
  return -1;
}

constexpr char hex_digit(unsigned value) { return "0123456789ABCDEF"[value & 15]; }

// The whole of `text` as a number, or nothing.
template <typename Integer>
std::optional<Integer> to_integer(std::string_view text, int base = 10) {
  Integer value{};
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value, base);
  if (error != std::errc() || end != text.data() + text.size()) return std::nullopt;
  return value;
}
std::optional<double> to_real(std::string_view text);

// Decodes pairs of hex digits into `bytes`. Returns the number of bytes, or nothing if the text is invalid or too long.
std::optional<std::size_t> read_hex(std::string_view text, std::span<std::uint8_t> bytes);
// "DE AD" with a separator of " ".
std::string to_hex(std::span<const std::uint8_t> bytes, std::string_view separator = "");

std::vector<std::string_view> split(std::string_view text, char separator);
std::string join(const std::vector<std::string>& words, std::string_view separator = ", ");
// "1 port", "2 ports".
std::string counted(std::uint64_t count, std::string_view noun);
std::string to_lower(std::string_view text);

// Safe for a terminal or a log: control characters and bytes that are not UTF-8 become \xNN.
std::string printable(std::string_view text);
// Printable, in quotes, and cut short if long.
std::string in_quotes(std::string_view text);

// "; did you mean 'x'?" for a near miss, else "; use one of: a, b".
std::string suggestion(std::string_view wrong, const std::vector<std::string>& choices);

}  // namespace canroute
