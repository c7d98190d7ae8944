#include "text/units.h"

#include <fmt/core.h>

#include <cmath>
#include <initializer_list>

#include "text/text.h"

namespace canroute {
namespace {

using namespace std::chrono_literals;

struct Unit {
  std::string_view name;
  double scale;
};

std::optional<double> quantity(std::string_view text, std::initializer_list<Unit> units) {
  text = trim(text);
  const std::size_t digits = std::min(text.find_first_not_of("0123456789."), text.size());
  const auto number = to_real(text.substr(0, digits));
  for (const Unit& unit : units) {
    if (number && equals_ignoring_case(trim(text.substr(digits)), unit.name)) return *number * unit.scale;
  }
  return std::nullopt;
}

}  // namespace

std::string duration_text(std::chrono::nanoseconds duration) {
  const double seconds = std::chrono::duration<double>(duration).count();
  if (duration < 1ms) return fmt::format("{:.4g}us", seconds * 1e6);
  if (duration < 1s) return fmt::format("{:.4g}ms", seconds * 1e3);
  return fmt::format("{:.6g}s", seconds);
}

std::chrono::nanoseconds parse_duration(std::string_view text) {
  if (text == "0") return {};
  const auto value = quantity(
      text, {{"ns", 1}, {"us", 1e3}, {"µs", 1e3}, {"μs", 1e3}, {"ms", 1e6}, {"s", 1e9}, {"min", 60e9}, {"h", 3600e9}});
  if (!value && to_real(text)) throw BadInput(fmt::format("a time needs a unit; write {0}ms or {0}s", text));
  if (!value)
    throw BadInput(fmt::format("{} is not a time; write it like 250us, 100ms, 1.5s or 2min", in_quotes(text)));
  if (*value > static_cast<double>(kLongestDuration.count())) throw BadInput("a time can be at most one year");
  return std::chrono::nanoseconds(std::llround(*value));
}

std::uint32_t parse_bitrate(std::string_view text) {
  std::string_view bare = text;
  for (const std::string_view suffix : {"bit/s", "bps", "bit"}) {
    if (to_lower(bare).ends_with(suffix)) bare.remove_suffix(suffix.size());
  }
  const auto value = quantity(bare, {{"", 1}, {"k", 1e3}, {"M", 1e6}});
  if (!value || *value < 1e3 || *value > 20e6) {
    throw BadInput(
        fmt::format("{} is not a bit rate from 1k to 20M; write it like 500000, 500k or 1M", in_quotes(text)));
  }
  return static_cast<std::uint32_t>(std::llround(*value));
}

std::uint64_t parse_size(std::string_view text) {
  constexpr double kKilo = 1024;
  constexpr double kMega = kKilo * kKilo;
  constexpr double kGiga = kMega * kKilo;
  const auto value = quantity(text, {{"", 1},
                                     {"B", 1},
                                     {"k", kKilo},
                                     {"kB", kKilo},
                                     {"KiB", kKilo},
                                     {"M", kMega},
                                     {"MB", kMega},
                                     {"MiB", kMega},
                                     {"G", kGiga},
                                     {"GB", kGiga},
                                     {"GiB", kGiga}});
  if (!value || *value > kGiga * kMega) {
    throw BadInput(fmt::format("{} is not a size; write it like 4096, 64KiB or 10MiB", in_quotes(text)));
  }
  return static_cast<std::uint64_t>(std::llround(*value));
}

std::int64_t parse_whole_number(std::string_view text) {
  std::string_view digits = trim(text);
  const bool negative = digits.starts_with('-');
  if (negative || digits.starts_with('+')) digits.remove_prefix(1);
  int base = 10;
  if (equals_ignoring_case(digits.substr(0, 2), "0x")) base = 16;
  if (equals_ignoring_case(digits.substr(0, 2), "0b")) base = 2;
  if (base != 10) digits.remove_prefix(2);
  const auto value = to_integer<std::uint64_t>(digits, base);
  if (!value && all_hex(digits) && !all_digits(digits)) {
    throw BadInput(fmt::format("{} is not a whole number; write hex with 0x in front", in_quotes(text)));
  }
  if (!value || *value > INT64_MAX) throw BadInput(fmt::format("{} is not a whole number", in_quotes(text)));
  return negative ? -static_cast<std::int64_t>(*value) : static_cast<std::int64_t>(*value);
}

}  // namespace canroute
