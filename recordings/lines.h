// Splits a text recording into lines, in whatever encoding it was saved. Memory does not grow.
#pragma once

#include <optional>

#include "recordings/byte_stream.h"
#include "text/encoding.h"
#include "text/text.h"

namespace canroute {

inline constexpr std::size_t kMaxLogLineSize = 8192;

class LongLine : public BadInput {
 public:
  using BadInput::BadInput;
};

class LogLines {
 public:
  explicit LogLines(ByteStream& bytes) : bytes_(bytes) {}

  // The next line, valid until the next call. Throws LogGap for a block of NULs, and LongLine for a line that is too
  // long. Reading can continue after either.
  std::optional<std::string_view> next();
  [[nodiscard]] std::size_t number() const { return number_; }
  // Whether the line directly follows a block of NULs, which may have overwritten its start.
  [[nodiscard]] bool follows_nuls() const { return nuls_in_line_ == number_; }

 private:
  bool read_more();
  [[noreturn]] void skip_nuls(std::size_t first);
  void skip_rest_of_line();

  ByteStream& bytes_;
  TextDecoder decoder_;
  std::string text_;
  std::size_t position_ = 0;
  std::size_t number_ = 0;
  std::size_t nuls_in_line_ = 0;
  bool inside_line_ = false;
  bool inside_long_line_ = false;
  bool ended_ = false;
};

}  // namespace canroute
