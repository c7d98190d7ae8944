#include "recordings/byte_stream.h"

#include <fmt/core.h>

#include <cstring>
#include <utility>

#include "recordings/logged_frame.h"

namespace canroute {

Bytes ByteStream::peek(std::size_t size) {
  constexpr std::size_t kPiece = 65536;
  while (end_ - begin_ < size && !ended_) {
    if (buffer_.size() - end_ < kPiece) {
      if (begin_ > 0) std::memmove(buffer_.data(), buffer_.data() + begin_, end_ - begin_);
      end_ -= std::exchange(begin_, 0);
      // Doubling the buffer means that each byte is moved about once, however far a reader looks ahead.
      buffer_.resize(std::max(buffer_.size(), 2 * end_ + kPiece));
    }
    std::size_t count = 0;
    try {
      count = source_(std::span(buffer_).subspan(end_, kPiece));
    } catch (const LogGap& gap) {
      failure_ = gap.what();
    }
    end_ += count;
    ended_ = count == 0;
  }
  return Bytes(buffer_).subspan(begin_, end_ - begin_);
}

std::uint64_t ByteStream::skip_nuls(std::size_t step) {
  const std::uint64_t start = offset_;
  while (true) {
    const Bytes bytes = peek(step);
    const std::size_t nuls = std::min(text_of(bytes).find_first_not_of('\0'), bytes.size());
    const std::size_t count = bytes.size() < step && nuls == bytes.size() ? nuls : nuls - nuls % step;
    if (count == 0) return offset_ - start;
    skip(count);
    check_skipped_size(offset_ - start);
  }
}

void check_skipped_size(std::uint64_t size) {
  if (size > kMaxSkippedSize)
    throw UnreadableLog(fmt::format("more than {} MiB in a row cannot be read", kMaxSkippedSize >> 20U));
}

}  // namespace canroute
