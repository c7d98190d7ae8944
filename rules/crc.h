// Table-driven CRCs of 8, 16 and 32 bits, with any polynomial. One table look-up per byte.
#pragma once

#include <array>
#include <cstdint>

#include "text/byte_order.h"

namespace canroute {

class Crc {
 public:
  using Table = std::array<std::uint32_t, 256>;

  // The polynomial in its normal form, without the top bit, also when `reflected`.
  constexpr Crc(unsigned width, std::uint32_t polynomial, bool reflected) : width_(width), reflected_(reflected) {
    for (std::uint32_t byte = 0; byte < table_.size(); ++byte) {
      std::uint32_t value = (reflected ? reflect(byte, 8) : byte) << (width - 8);
      for (int bit = 0; bit < 8; ++bit) value = value << 1U ^ ((value >> (width - 1) & 1U) != 0 ? polynomial : 0);
      table_[byte] = reflected ? reflect(value, width) : value & mask();
    }
  }
  // Eight bits wide, each step being table[crc ^ byte].
  constexpr explicit Crc(const Table& table) : table_(table) {}

  // Converts an initial value, as CRC catalogues list it, to the register's start value.
  [[nodiscard]] constexpr std::uint32_t start(std::uint32_t initial) const {
    return reflected_ ? reflect(initial, width_) : initial;
  }
  [[nodiscard]] constexpr std::uint32_t step(std::uint32_t crc, std::uint32_t byte) const {
    if (reflected_) return crc >> 8U ^ table_[(crc ^ byte) & 0xFFU];
    return (crc << 8U ^ table_[(crc >> (width_ - 8) ^ byte) & 0xFFU]) & mask();
  }
  [[nodiscard]] constexpr std::uint32_t update(std::uint32_t crc, Bytes bytes) const {
    for (const std::uint8_t byte : bytes) crc = step(crc, byte);
    return crc;
  }
  [[nodiscard]] constexpr const Table& table() const { return table_; }

 private:
  static constexpr std::uint32_t reflect(std::uint32_t value, unsigned bits) {
    std::uint32_t result = 0;
    for (unsigned bit = 0; bit < bits; ++bit) result = result << 1U | (value >> bit & 1U);
    return result;
  }
  [[nodiscard]] constexpr std::uint32_t mask() const { return ~0U >> (32 - width_); }

  Table table_{};
  unsigned width_ = 8;
  bool reflected_ = false;
};

}  // namespace canroute
