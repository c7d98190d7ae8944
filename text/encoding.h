// Converts text in any common encoding to UTF-8 with \n line ends. Every file that a user writes passes through here.
#pragma once

#include <string>
#include <string_view>

namespace canroute {

// The length of the valid UTF-8 sequence that starts `text`, or 0.
std::size_t utf8_sequence_size(std::string_view text);

// Understands UTF-8, UTF-16 and UTF-32 with or without a byte-order mark, and \r\n or \r line ends. A byte that is not
// valid UTF-8 is read as Windows-1252. The input may be split into chunks at any byte.
class TextDecoder {
 public:
  // Appends to `text`. `last` marks the end of the input.
  void decode(std::string_view bytes, bool last, std::string& text);

 private:
  void detect_encoding();
  std::size_t decode_one(std::string_view bytes, std::string& text);
  void append(char32_t code, std::string& text);

  std::string pending_;
  std::size_t unit_size_ = 0;  // 1, 2 or 4 once known.
  bool big_endian_ = false;
  bool after_return_ = false;
};

std::string decode_text(std::string_view bytes);

}  // namespace canroute
