// Bytes that arrive in pieces, with as much look-ahead as a reader asks for. Memory grows only with that look-ahead.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "text/byte_order.h"

namespace canroute {

// Writes at least one byte and returns how many, or 0 at the end. Throws LogGap if the input breaks off.
using ByteSource = std::function<std::size_t(std::span<std::uint8_t>)>;

// No packet, object or container of a binary recording is larger. Real ones stay below 1 MiB.
inline constexpr std::size_t kMaxLogRecordSize = std::size_t{16} << 20U;
// The longest run of bytes that is skipped in search of the next record.
inline constexpr std::uint64_t kMaxSkippedSize = std::uint64_t{256} << 20U;

class ByteStream {
 public:
  explicit ByteStream(ByteSource source) : source_(std::move(source)) {}

  // At least `size` bytes unless the input ends first, and all else that has arrived. Valid until the next peek.
  Bytes peek(std::size_t size);
  // At most as many as peek() has shown.
  void skip(std::size_t size) {
    begin_ += size;
    offset_ += size;
  }
  // Skips NULs, a multiple of `step` unless they end the input, and says how many.
  std::uint64_t skip_nuls(std::size_t step);
  [[nodiscard]] std::uint64_t offset() const { return offset_; }
  // Why the input broke off, or empty.
  [[nodiscard]] const std::string& failure() const { return failure_; }

 private:
  ByteSource source_;
  std::vector<std::uint8_t> buffer_;
  std::size_t begin_ = 0;
  std::size_t end_ = 0;
  std::uint64_t offset_ = 0;
  bool ended_ = false;
  std::string failure_;
};

// Throws UnreadableLog past kMaxSkippedSize, so that an endless input of rubbish ends.
void check_skipped_size(std::uint64_t size);

}  // namespace canroute
