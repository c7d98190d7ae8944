// Parses durations, bit rates, sizes and integers. On invalid input each parser throws BadInput, saying what to write.
#pragma once

#include <chrono>
#include <cstdint>
#include <string>
#include <string_view>

namespace canroute {

inline constexpr std::chrono::nanoseconds kLongestDuration = std::chrono::hours(24 * 365);

// "100ms", "1.5 s", "250us", "2min", "1h". Only 0 needs no unit.
std::chrono::nanoseconds parse_duration(std::string_view text);
// "500000", "500k", "1M", "83.333 kbit/s".
std::uint32_t parse_bitrate(std::string_view text);
// "4096", "64KiB", "10M". A kilobyte is 1024 bytes however it is spelled.
std::uint64_t parse_size(std::string_view text);
// "255", "0xFF", "0b1010", "-3".
std::int64_t parse_whole_number(std::string_view text);

// "250us", "1.5ms", "2s".
std::string duration_text(std::chrono::nanoseconds duration);

}  // namespace canroute
