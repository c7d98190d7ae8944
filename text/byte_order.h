// Loads and stores integers in big- or little-endian byte order, and converts between byte spans and text.
#pragma once

#include <cstdint>
#include <span>
#include <string_view>

namespace canroute {

using Bytes = std::span<const std::uint8_t>;

// Each function uses the first sizeof(Integer) bytes.
template <typename Integer>
constexpr Integer load_big_endian(Bytes bytes) {
  Integer value = 0;
  for (std::size_t i = 0; i < sizeof(Integer); ++i) value = static_cast<Integer>(value << 8U | bytes[i]);
  return value;
}

template <typename Integer>
constexpr Integer load_little_endian(Bytes bytes) {
  Integer value = 0;
  for (std::size_t i = sizeof(Integer); i-- > 0;) value = static_cast<Integer>(value << 8U | bytes[i]);
  return value;
}

template <typename Integer>
constexpr void store_big_endian(std::span<std::uint8_t> bytes, Integer value) {
  for (std::size_t i = 0; i < sizeof(Integer); ++i) {
    bytes[i] = static_cast<std::uint8_t>(value >> (8 * (sizeof(Integer) - 1 - i)));
  }
}

inline Bytes bytes_of(std::string_view text) {
  return {reinterpret_cast<const std::uint8_t*>(text.data()), text.size()};
}
inline std::string_view text_of(Bytes bytes) { return {reinterpret_cast<const char*>(bytes.data()), bytes.size()}; }

}  // namespace canroute
