// Builds one text record in place, for the protocols that are ASCII.
#pragma once

#include <charconv>

#include "text/text.h"
#include "transports/protocols/protocol.h"

namespace canroute {

class RecordWriter {
 public:
  explicit RecordWriter(RecordBuffer out) : out_(out) {}

  RecordWriter& text(std::string_view text) {
    for (const char letter : text) out_[size_++] = static_cast<std::uint8_t>(letter);
    return *this;
  }
  RecordWriter& hex(std::uint32_t value, unsigned digits) {
    while (digits-- > 0) out_[size_++] = static_cast<std::uint8_t>(hex_digit(value >> (4 * digits)));
    return *this;
  }
  RecordWriter& decimal(std::int64_t value, std::size_t least_digits = 1) {
    std::array<char, 24> digits{};
    const auto count = static_cast<std::size_t>(std::to_chars(digits.begin(), digits.end(), value).ptr - digits.data());
    for (std::size_t i = count; i < least_digits; ++i) text("0");
    return text({digits.data(), count});
  }
  RecordWriter& id(const Frame& frame) { return hex(frame.id, frame.extended ? 8 : 3); }
  RecordWriter& bytes(Bytes bytes, std::string_view after_each = "") {
    for (const std::uint8_t byte : bytes) hex(byte, 2).text(after_each);
    return *this;
  }
  [[nodiscard]] std::size_t size() const { return size_; }

 private:
  RecordBuffer out_;
  std::size_t size_ = 0;
};

}  // namespace canroute
