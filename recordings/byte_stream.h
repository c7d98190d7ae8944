// A buffered input stream with as much look-ahead as a reader asks for. Memory grows only with that look-ahead.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "text/byte_order.h"

namespace canroute {

// Fills the span with at least one byte and returns the count, or 0 at the end. Throws LogGap if the input is truncated
// or damaged.
using ByteSource = std::function<std::size_t(std::span<std::uint8_t>)>;

// The limit on one packet, object or container of a binary recording. Real ones are below 1 MiB.
inline constexpr std::size_t kMaxLogRecordSize = std::size_t{16} << 20U;
// The longest run of bytes that is skipped in search of the next record.
inline constexpr std::uint64_t kMaxSkippedSize = std::uint64_t{256} << 20U;

class ByteStream {
 public:
  explicit ByteStream(ByteSource source) : source_(std::move(source)) {}

  // All buffered bytes: at least `size`, unless the input ends first. Valid until the next peek().
  Bytes peek(std::size_t size);
  // `size` must not exceed what the last peek() returned.
  void skip(std::size_t size) {
    begin_ += size;
    offset_ += size;
  }
  // Skips NUL bytes and returns their count, which is a multiple of `step` unless they reach the end of the input.
  std::uint64_t skip_nuls(std::size_t step);
  [[nodiscard]] std::uint64_t offset() const { return offset_; }
  // Why the input ended early, or empty.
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

// Throws UnreadableLog if `size` exceeds kMaxSkippedSize, so that endless garbage is not read for ever.
void check_skipped_size(std::uint64_t size);

}  // namespace canroute
