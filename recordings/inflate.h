// Unpacks gzip files and the containers of BLF files, through zlib, and bounds what a small file can grow to.
#pragma once

#include "recordings/byte_stream.h"

namespace canroute {

// Counts all that is unpacked from one file. Recordings shrink to between a third and a fiftieth.
class Expansion {
 public:
  static constexpr std::uint64_t kAlwaysAllowed = std::uint64_t{64} << 20U;
  static constexpr std::uint64_t kMostForEachByte = 200;

  explicit Expansion(const ByteStream& file) : file_(file) {}
  // Throws UnreadableLog past the limit.
  void add(std::size_t size);
  [[nodiscard]] std::uint64_t total() const { return total_; }

 private:
  const ByteStream& file_;
  std::uint64_t total_ = 0;
};

bool is_gzip(Bytes start);
// The content of each member in turn, as zcat gives it. Both arguments must outlive the result.
ByteSource gunzip(ByteStream& packed, Expansion& expansion);

// Appends the content of one zlib stream, which is at most kMaxLogRecordSize. Returns false if the stream is cut off,
// and throws BadInput if it is damaged.
bool inflate_container(Bytes packed, std::vector<std::uint8_t>& content, Expansion& expansion);

}  // namespace canroute
