// A field of a payload and its meaning. Reads and writes cost one step a byte and do not allocate.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <utility>
#include <vector>

namespace canroute {

// Bits are numbered as in a DBC file: 8 * byte + bit, where bit 0 is the least significant.
struct BitField {
  std::uint16_t start = 0;   // The least significant bit if little-endian, the most significant if big-endian.
  std::uint16_t length = 0;  // 1 to 64.
  bool big_endian = false;

  [[nodiscard]] std::size_t bytes_needed() const;
  [[nodiscard]] std::uint64_t all_ones() const { return ~std::uint64_t{0} >> (64 - length); }
  // The payload has at least bytes_needed() bytes.
  [[nodiscard]] std::uint64_t read(std::span<const std::uint8_t> payload) const;
  void write(std::span<std::uint8_t> payload, std::uint64_t bits) const;
};

// A multiplexed signal is present only while its selector holds one of these values.
struct Selection {
  BitField selector;
  std::vector<std::pair<std::uint64_t, std::uint64_t>> ranges;
};

struct Encoded {
  std::uint64_t bits = 0;
  bool saturated = false;
};

struct Signal {
  enum class Type : std::uint8_t { kUnsigned, kSigned, kFloat };

  std::string name;
  BitField field;
  Type type = Type::kUnsigned;
  double factor = 1;
  double offset = 0;
  std::optional<std::pair<double, double>> limits;  // In physical units.
  std::string unit;
  std::vector<std::pair<std::uint64_t, std::string>> value_names;  // By the field's bits.
  std::vector<Selection> selections;                               // All must hold.
  std::uint64_t start_bits = 0;                                    // Its value in a newly built message.
  std::string flaw;  // Why the signal cannot be used. A flaw matters only to a rule that names the signal.

  [[nodiscard]] bool present_in(std::span<const std::uint8_t> payload) const;
  [[nodiscard]] std::int64_t sign_extended(std::uint64_t bits) const;
  [[nodiscard]] double raw(std::uint64_t bits) const;
  [[nodiscard]] double physical(std::uint64_t bits) const { return raw(bits) * factor + offset; }
  // An integer with no scaling, which a double would round above 53 bits.
  [[nodiscard]] bool is_plain_integer() const { return type != Type::kFloat && factor == 1 && offset == 0; }
  // Rounds to the nearest step, and saturates at the limits and at what the field holds.
  [[nodiscard]] Encoded encode(double value) const;
  // The value of `source` in this signal's scaling.
  [[nodiscard]] Encoded convert(const Signal& source, std::uint64_t bits) const;
  [[nodiscard]] const std::string* name_of(std::uint64_t bits) const;
  [[nodiscard]] std::optional<std::uint64_t> bits_named(std::string_view value_name) const;
  // The physical value as a number in text. Allocates.
  [[nodiscard]] std::string value_text(std::uint64_t bits) const;
};

}  // namespace canroute
