#include "transports/protocols/datagram.h"

namespace canroute {
namespace {

constexpr std::string_view kTrailerMark = "CRv1";
constexpr std::uint8_t kDatagramVersion = 2;

std::optional<Trailer> read_trailer(Bytes bytes) {
  if (bytes.size() < Trailer::kLeastSize || !text_of(bytes).starts_with(kTrailerMark) || bytes[4] > 2)
    return std::nullopt;
  Trailer trailer{static_cast<Trailer::Kind>(bytes[4]), load_big_endian<std::uint32_t>(bytes.subspan(5)),
                  load_big_endian<std::uint32_t>(bytes.subspan(9))};
  if (trailer.kind == Trailer::Kind::kFrames) return trailer;
  if (bytes.size() < Trailer::kMostSize) return std::nullopt;
  trailer.stamp = load_big_endian<std::uint64_t>(bytes.subspan(Trailer::kLeastSize));
  return trailer;
}

}  // namespace

std::size_t Trailer::write(std::span<std::uint8_t> out) const {
  std::ranges::copy(bytes_of(kTrailerMark), out.begin());
  out[4] = static_cast<std::uint8_t>(kind);
  store_big_endian(out.subspan(5), session);
  store_big_endian(out.subspan(9), number);
  if (kind == Kind::kFrames) return kLeastSize;
  store_big_endian(out.subspan(kLeastSize), stamp);
  return kMostSize;
}

void write_datagram_header(std::span<std::uint8_t> out, std::uint8_t sequence, std::size_t count) {
  out[0] = kDatagramVersion;
  out[1] = 0;
  out[2] = sequence;
  store_big_endian(out.subspan(3), static_cast<std::uint16_t>(count));
}

Datagram read_datagram(const Protocol& protocol, Bytes bytes, std::vector<Frame>& frames, std::size_t cut_off) {
  frames.clear();
  Datagram datagram;
  std::size_t count = (bytes.size() + cut_off) / 13;
  if (protocol.numbers_datagrams) {
    if (bytes.size() < kDatagramHeaderSize || bytes[0] != kDatagramVersion || bytes[1] != 0) return datagram;
    datagram.sequence = bytes[2];
    count = load_big_endian<std::uint16_t>(bytes.subspan(3));
    bytes = bytes.subspan(kDatagramHeaderSize);
    // A converter's frame of two bytes starts like a keepalive.
    if (count == 0 && bytes.size() % 13 == 8 && !read_trailer(bytes)) return datagram;
  } else if ((bytes.size() + cut_off) % 13 != 0) {
    return datagram;  // Something was put in front, and nothing shows where the records start.
  }
  datagram.valid = true;
  for (; count > 0; --count) {
    const Record record = protocol.decode_record(bytes, frames.emplace_back());
    if (record.status != Record::Status::kFrame) frames.pop_back();
    if (record.status == Record::Status::kSkipped) ++datagram.malformed;
    if (record.size == 0) {
      datagram.malformed +=
          std::min(count, (bytes.size() + cut_off) / 5 + 1);  // The count itself may be what is wrong.
      return datagram;
    }
    bytes = bytes.subspan(record.size);
  }
  datagram.trailer = read_trailer(bytes);
  if (cut_off > 0) ++datagram.malformed;  // Whatever followed the frames is lost.
  return datagram;
}

}  // namespace canroute
