// Decompresses gzip files and BLF containers with zlib, and limits the expansion as a guard against zip bombs.
#pragma once

#include "recordings/byte_stream.h"

namespace canroute {

// Counts the bytes decompressed from one file. Real recordings compress by a factor of 3 to 50.
class ExpansionLimit {
 public:
  static constexpr std::uint64_t kAlwaysAllowed = std::uint64_t{64} << 20U;
  static constexpr std::uint64_t kMaxForEachByte = 200;

  explicit ExpansionLimit(const ByteStream& file) : file_(file) {}
  // Throws UnreadableLog past the limit.
  void add(std::size_t size);
  [[nodiscard]] std::uint64_t total() const { return total_; }

 private:
  const ByteStream& file_;
  std::uint64_t total_ = 0;
};

bool is_gzip(Bytes start);
// Yields the content of each gzip member in turn, as zcat does. Both arguments must outlive the result.
ByteSource gunzip(ByteStream& packed, ExpansionLimit& expansion);

// Appends the content of one zlib stream, which is at most kMaxLogRecordSize. Returns false if the stream is cut off,
// and throws BadInput if it is damaged.
bool inflate_container(Bytes packed, std::vector<std::uint8_t>& content, ExpansionLimit& expansion);

}  // namespace canroute
