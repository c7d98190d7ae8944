#include "text/encoding.h"

#include <array>

namespace canroute {
namespace {

constexpr char32_t kReplacement = 0xFFFD;
constexpr std::u16string_view kCp1252From0x80 = u"€\uFFFD‚ƒ„…†‡ˆ‰Š‹Œ\uFFFDŽ\uFFFD\uFFFD‘’“”•–—˜™š›œ\uFFFDžŸ";
static_assert(kCp1252From0x80.size() == 32);

char32_t byte_at(std::string_view text, std::size_t index) { return static_cast<unsigned char>(text[index]); }

bool is_surrogate(char32_t code) { return code >= 0xD800 && code < 0xE000; }

char32_t utf8_code(std::string_view sequence) {
  char32_t code = byte_at(sequence, 0) & (sequence.size() == 1 ? 0x7FU : 0x7FU >> sequence.size());
  for (std::size_t i = 1; i < sequence.size(); ++i) code = code << 6U | (byte_at(sequence, i) & 0x3FU);
  return code;
}

// The number of leading bytes that need no conversion.
std::size_t plain_prefix_size(std::string_view bytes) {
  std::size_t size = 0;
  while (size < bytes.size() && byte_at(bytes, size) < 0x80 && bytes[size] != '\r' && bytes[size] != 0x1A) ++size;
  return size;
}

}  // namespace

std::size_t utf8_sequence_size(std::string_view text) {
  const char32_t first = byte_at(text, 0);
  if (first < 0x80) return 1;
  if (first < 0xC2 || first > 0xF4) return 0;
  const std::size_t size = first < 0xE0 ? 2 : (first < 0xF0 ? 3 : 4);
  if (text.size() < size) return 0;
  for (std::size_t i = 1; i < size; ++i) {
    if ((byte_at(text, i) & 0xC0U) != 0x80) return 0;
  }
  constexpr std::array<char32_t, 5> kLeast = {0, 0, 0x80, 0x800, 0x10000};
  const char32_t code = utf8_code(text.substr(0, size));
  return code >= kLeast[size] && code <= 0x10FFFF && !is_surrogate(code) ? size : 0;
}

// Without a byte-order mark, the zero bytes in the first (ASCII) character show the encoding.
void TextDecoder::detect_encoding() {
  const auto zero = [this](std::size_t index) { return index < pending_.size() && pending_[index] == '\0'; };
  big_endian_ = zero(0) || pending_.starts_with("\xFE\xFF");
  if ((zero(0) && zero(1)) || (zero(2) && zero(3))) {
    unit_size_ = 4;
  } else {
    unit_size_ = big_endian_ || zero(1) || pending_.starts_with("\xFF\xFE") ? 2 : 1;
  }
}

void TextDecoder::decode(std::string_view bytes, bool last, std::string& text) {
  constexpr std::size_t kLongestSequence = 4;
  pending_ += bytes;
  if (unit_size_ == 0) {
    if (pending_.size() < kLongestSequence && !last) return;
    detect_encoding();
  }
  std::string_view rest = pending_;
  // ASCII is never held back, so that a line from a pipe is whole as soon as it has arrived.
  while (!rest.empty() && (last || rest.size() >= kLongestSequence || (unit_size_ == 1 && byte_at(rest, 0) < 0x80))) {
    const std::size_t plain = unit_size_ == 1 && !after_return_ ? plain_prefix_size(rest) : 0;
    text += rest.substr(0, plain);
    rest.remove_prefix(plain > 0 ? plain : decode_one(rest, text));
  }
  pending_.erase(0, pending_.size() - rest.size());
}

std::size_t TextDecoder::decode_one(std::string_view bytes, std::string& text) {
  if (unit_size_ == 1) {
    if (const std::size_t size = utf8_sequence_size(bytes); size != 0) {
      append(utf8_code(bytes.substr(0, size)), text);
      return size;
    }
    const char32_t byte = byte_at(bytes, 0);
    append(byte < 0xA0 ? kCp1252From0x80[byte - 0x80] : byte, text);
    return 1;
  }
  const auto unit = [&](std::size_t index) {
    if (bytes.size() < (index + 1) * unit_size_) return kReplacement;
    char32_t value = 0;
    for (std::size_t i = 0; i < unit_size_; ++i) {
      value = value << 8U | byte_at(bytes, index * unit_size_ + (big_endian_ ? i : unit_size_ - 1 - i));
    }
    return value;
  };
  const char32_t first = unit(0);
  if (unit_size_ == 2 && (first & 0xFC00U) == 0xD800 && (unit(1) & 0xFC00U) == 0xDC00) {
    append(0x10000 + ((first & 0x3FFU) << 10U | (unit(1) & 0x3FFU)), text);
    return 4;
  }
  append(is_surrogate(first) || first > 0x10FFFF ? kReplacement : first, text);
  return std::min(unit_size_, bytes.size());
}

void TextDecoder::append(char32_t code, std::string& text) {
  const bool second_of_crlf = code == '\n' && after_return_;
  after_return_ = code == '\r';
  // Byte-order marks also occur in the middle of concatenated files. 0x1A is the DOS end-of-file mark.
  if (second_of_crlf || code == 0xFEFF || code == 0x1A) return;
  if (code < 0x80) {
    text += code == '\r' ? '\n' : static_cast<char>(code);
    return;
  }
  const unsigned trailing = code < 0x800 ? 1 : (code < 0x10000 ? 2 : 3);
  text += static_cast<char>((0xFF80U >> trailing & 0xFFU) | code >> (6 * trailing));
  for (unsigned i = trailing; i-- > 0;) text += static_cast<char>(0x80U | (code >> (6 * i) & 0x3FU));
}

std::string decode_text(std::string_view bytes) {
  std::string text;
  text.reserve(bytes.size());
  TextDecoder().decode(bytes, true, text);
  return text;
}

}  // namespace canroute
