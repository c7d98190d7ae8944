#include "recordings/inflate.h"

#include <fmt/core.h>

#define ZLIB_CONST
#include <zlib.h>

#include <memory>

#include "recordings/logged_frame.h"

namespace canroute {
namespace {

class Inflater {
 public:
  struct Step {
    int status = Z_OK;
    std::size_t read = 0;
    std::size_t written = 0;

    [[nodiscard]] bool failed() const { return status != Z_OK && status != Z_STREAM_END && status != Z_BUF_ERROR; }
  };

  explicit Inflater(int window_bits) {
    if (inflateInit2(&stream_, window_bits) != Z_OK) throw std::bad_alloc();
  }
  Inflater(const Inflater&) = delete;
  Inflater& operator=(const Inflater&) = delete;
  ~Inflater() { inflateEnd(&stream_); }

  Step step(Bytes input, std::span<std::uint8_t> output) {
    stream_.next_in = input.data();
    stream_.avail_in = static_cast<uInt>(input.size());
    stream_.next_out = output.data();
    stream_.avail_out = static_cast<uInt>(output.size());
    const int status = inflate(&stream_, Z_NO_FLUSH);
    return {status, input.size() - stream_.avail_in, output.size() - stream_.avail_out};
  }
  void reset() { inflateReset(&stream_); }
  [[nodiscard]] std::string_view cause() const { return stream_.msg != nullptr ? stream_.msg : "unknown cause"; }

 private:
  z_stream stream_{};
};

class GzipSource {
 public:
  GzipSource(ByteStream& packed, ExpansionLimit& expansion) : packed_(packed), expansion_(expansion) {}

  std::size_t read(std::span<std::uint8_t> output) {
    while (true) {
      if (last_.failed()) throw LogGap(fmt::format("the gzip data is damaged ({})", inflater_.cause()));
      if (last_.status == Z_STREAM_END && !begin_member()) return 0;
      const Bytes input = packed_.peek(1);
      last_ = inflater_.step(input, output);
      packed_.skip(last_.read);
      expansion_.add(last_.written);
      if (last_.written > 0) return last_.written;
      if (input.empty() && last_.status == Z_BUF_ERROR) throw LogGap("the gzip data is cut off");
    }
  }

 private:
  bool begin_member() {
    packed_.skip_nuls(1);  // Padding, which gzip ignores too.
    if (packed_.peek(1).empty()) return false;
    inflater_.reset();
    return true;
  }

  ByteStream& packed_;
  ExpansionLimit& expansion_;
  Inflater inflater_{MAX_WBITS + 16};  // 16 asks for gzip's header and checksum.
  Inflater::Step last_;
};

}  // namespace

void ExpansionLimit::add(std::size_t size) {
  total_ += size;
  if (total_ <= kAlwaysAllowed + kMaxForEachByte * file_.offset()) return;
  throw UnreadableLog(fmt::format(
      "the file unpacks to more than {} times its size; if it really is a gzipped recording, pipe it through zcat",
      kMaxForEachByte));
}

bool is_gzip(Bytes start) { return text_of(start).starts_with("\x1F\x8B"); }

ByteSource gunzip(ByteStream& packed, ExpansionLimit& expansion) {
  return [source = std::make_shared<GzipSource>(packed, expansion)](std::span<std::uint8_t> output) {
    return source->read(output);
  };
}

bool inflate_container(Bytes packed, std::vector<std::uint8_t>& content, ExpansionLimit& expansion) {
  Inflater inflater(MAX_WBITS);
  std::array<std::uint8_t, 16384> piece{};
  for (std::size_t size = 0; size <= kMaxLogRecordSize;) {
    const Inflater::Step step = inflater.step(packed, piece);
    expansion.add(step.written);
    if (step.failed()) throw BadInput(fmt::format("a container is damaged ({})", inflater.cause()));
    packed = packed.subspan(step.read);
    content.insert(content.end(), piece.begin(), piece.begin() + static_cast<std::ptrdiff_t>(step.written));
    size += step.written;
    if (step.status != Z_OK) return step.status == Z_STREAM_END;
  }
  throw UnreadableLog(fmt::format("a container unpacks to more than the limit of {} MiB", kMaxLogRecordSize >> 20U));
}

}  // namespace canroute
