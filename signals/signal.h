// A signal: a bit field in a payload, with its scaling and meaning. Reads and writes cost one step per byte and do not
// allocate.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "signals/number.h"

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

// A marker is a raw value that is not a measurement. signals/markers.h decides which raw values are markers.
enum class Marker : std::uint8_t { kNone, kNotAvailable, kError, kReserved };
inline constexpr std::array<std::string_view, 4> kMarkerNames = {"", "not_available", "error", "reserved"};
// The same names for use in sentences and tables.
inline constexpr std::array<std::string_view, 4> kMarkerTexts = {"", "not available", "error", "reserved"};

struct MarkerRange {
  std::uint64_t first = 0;
  std::uint64_t last = 0;
  Marker meaning = Marker::kNone;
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
  std::vector<MarkerRange> markers;                                // The first range that contains a raw value applies.
  // The raw values for "not available" and "error", if the signal has them. A value with such a name qualifies even if
  // it is not a marker.
  std::optional<std::uint64_t> not_available_bits;
  std::optional<std::uint64_t> error_bits;
  bool is_multiplexer = false;
  std::string flaw;  // Why the signal cannot be used. A flaw matters only to a rule that names the signal.

  [[nodiscard]] bool present_in(std::span<const std::uint8_t> payload) const;
  [[nodiscard]] std::int64_t sign_extended(std::uint64_t bits) const;
  [[nodiscard]] double raw(std::uint64_t bits) const;
  [[nodiscard]] double physical(std::uint64_t bits) const { return raw(bits) * factor + offset; }
  // The physical value, which is exact if the factor and the offset are whole.
  [[nodiscard]] Number value(std::uint64_t bits) const;
  [[nodiscard]] bool is_plain_integer() const { return type != Type::kFloat && factor == 1 && offset == 0; }

  [[nodiscard]] Marker marker_of(std::uint64_t bits) const;
  // The raw value that comes closest to this marker's meaning. Empty if the signal has neither "not available" nor
  // "error".
  [[nodiscard]] std::optional<std::uint64_t> bits_for(Marker marker) const;
  void ignore_markers();

  // Encodes a computed value. Rounds to the nearest step, and saturates at the signal's limits, at the range of the
  // field, and below the markers.
  [[nodiscard]] Encoded encode(Number value) const;
  // If `value` encodes exactly to a marker, returns that raw value. A user who writes such a number means the marker.
  [[nodiscard]] std::optional<std::uint64_t> marker_written_as(Number value) const;
  // The value of `source` in this signal's scaling. Empty for a marker that this signal cannot express.
  [[nodiscard]] std::optional<Encoded> convert(const Signal& source, std::uint64_t bits) const;
  [[nodiscard]] const std::string* name_of(std::uint64_t bits) const;
  [[nodiscard]] std::optional<std::uint64_t> bits_named(std::string_view value_name) const;
  // The physical value as a number in text. Allocates.
  [[nodiscard]] std::string value_text(std::uint64_t bits) const;

 private:
  [[nodiscard]] Number whole_raw(std::uint64_t bits) const;
  [[nodiscard]] Encoded encode_unlimited(Number value) const;
  [[nodiscard]] Encoded within_limits(Encoded wanted, double value) const;
  [[nodiscard]] std::optional<Encoded> convert_marker(const Signal& source, std::uint64_t bits) const;
};

}  // namespace canroute
