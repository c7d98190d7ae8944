// The datagram formats of cannelloni and of Waveshare converters. Both use the same frame records as over TCP.
#include "transports/protocols/datagram.h"

namespace canroute {
namespace {

constexpr std::size_t kCannelloniHeaderSize = 5;
constexpr std::uint8_t kCannelloniVersion = 2;
constexpr std::size_t kConverterRecordSize = 13;

void read_records(const Protocol& protocol, Bytes bytes, std::size_t count, std::size_t cut_off, Datagram& datagram) {
  std::size_t& malformed = datagram.summary.malformed;
  for (; count > 0; --count) {
    const Record record = protocol.decode_record(bytes, datagram.frames.emplace_back());
    if (record.status != Record::Status::kFrame) datagram.frames.pop_back();
    if (record.status == Record::Status::kSkipped) ++malformed;
    if (record.size == 0) {
      // Count the remaining records as malformed, but no more than could fit, since the count in the header may be
      // wrong.
      malformed += std::min(count, (bytes.size() + cut_off) / 5 + 1);
      return;
    }
    bytes = bytes.subspan(record.size);
  }
  datagram.summary.trailer = Trailer::read(bytes);
  if (cut_off > 0) ++malformed;  // Whatever followed the frames was truncated.
}

void write_cannelloni_header(std::span<std::uint8_t> out, const DatagramHeader& header) {
  out[0] = kCannelloniVersion;
  out[1] = 0;
  out[2] = static_cast<std::uint8_t>(header.number);
  store_big_endian(out.subspan(3), static_cast<std::uint16_t>(header.frames));
}

bool read_cannelloni_datagram(Bytes bytes, std::size_t cut_off, Datagram& datagram) {
  if (bytes.size() < kCannelloniHeaderSize || bytes[0] != kCannelloniVersion || bytes[1] != 0) return false;
  const std::size_t count = load_big_endian<std::uint16_t>(bytes.subspan(3));
  const Bytes records = bytes.subspan(kCannelloniHeaderSize);
  // A Waveshare record with two data bytes starts with the same bytes as a cannelloni datagram without frames.
  if (count == 0 && bytes.size() % kConverterRecordSize == 0 && !Trailer::read(records)) return false;
  if (!records.empty()) datagram.summary.sequence = bytes[2];
  read_records(kCannelloni, records, count, cut_off, datagram);
  return true;
}

// The size must be a multiple of the record size. If a converter has added a prefix, the start of the records is
// unknown.
bool read_converter_datagram(Bytes bytes, std::size_t cut_off, Datagram& datagram) {
  if ((bytes.size() + cut_off) % kConverterRecordSize != 0) return false;
  read_records(kWaveshare, bytes, (bytes.size() + cut_off) / kConverterRecordSize, cut_off, datagram);
  return true;
}

}  // namespace

constexpr DatagramFormat kCannelloniDatagrams = {
    .header_size = kCannelloniHeaderSize, .write_header = write_cannelloni_header, .read = read_cannelloni_datagram};
// A converter's receive buffer is not known to hold more than 50 frames.
constexpr DatagramFormat kWaveshareDatagrams = {.most_frames = 50, .read = read_converter_datagram};

bool read_datagram(const DatagramFormat& format, Bytes bytes, Datagram& datagram, std::size_t cut_off) {
  datagram.summary = {};
  datagram.frames.clear();
  datagram.buses.clear();
  return format.read(bytes, cut_off, datagram);
}

}  // namespace canroute
