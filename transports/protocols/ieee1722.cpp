// CAN frames in IEEE 1722: ACF-CAN messages in an NTSCF or TSCF container.
//
// We send full (not brief) messages in NTSCF, because every receiver accepts that form. Their timestamps are marked
// invalid, since the standard requires the network's synchronised time, which we do not have.
#include "transports/protocols/datagram.h"

namespace canroute {
namespace {

constexpr std::size_t kUdpSequenceSize = 4;
constexpr std::uint8_t kNtscf = 0x82;
constexpr std::uint8_t kTscf = 0x05;
constexpr std::size_t kNtscfSize = 12;
constexpr std::size_t kTscfSize = 24;
constexpr std::size_t kMaxNtscfBytes = 0x7FF;
constexpr std::uint8_t kStreamIdValid = 0x80;
constexpr std::uint8_t kVersionBits = 0x70;

constexpr unsigned kAcfCan = 1;
constexpr unsigned kAcfCanBrief = 2;
constexpr std::size_t kFullHeadSize = 16;
constexpr std::size_t kBriefHeadSize = 8;
constexpr std::size_t kQuadlet = 4;
constexpr std::uint8_t kAcfRemote = 0x10;
constexpr std::uint8_t kAcfExtended = 0x08;
constexpr std::uint8_t kAcfBrs = 0x04;
constexpr std::uint8_t kAcfFd = 0x02;
constexpr std::uint8_t kAcfEsi = 0x01;
constexpr std::uint8_t kBusBits = 0x1F;

// ACF-CAN has no field for the length that a remote frame requests, so a remote frame carries that many zero bytes.
std::size_t encode_acf_can(const Frame& frame, RecordBuffer out) {
  const std::size_t padding = (kQuadlet - frame.len % kQuadlet) % kQuadlet;
  const std::size_t size = kFullHeadSize + frame.len + padding;
  store_big_endian(out, static_cast<std::uint16_t>(kAcfCan << 9U | size / kQuadlet));
  out[2] = static_cast<std::uint8_t>(padding << 6U | (frame.remote ? kAcfRemote : 0U) |
                                     (frame.extended ? kAcfExtended : 0U) | (frame.brs() ? kAcfBrs : 0U) |
                                     (frame.fd ? kAcfFd : 0U) | (frame.esi() ? kAcfEsi : 0U));
  std::ranges::fill(out.subspan(3, 9), 0);
  store_big_endian(out.subspan(12), frame.id);
  std::ranges::copy(std::span(frame.data).first(size - kFullHeadSize), out.subspan(kFullHeadSize).begin());
  return size;
}

bool decode_acf_can(Bytes message, std::size_t head_size, Frame& frame) {
  const std::uint8_t flags = message[2];
  const std::size_t padding = flags >> 6U;
  if (message.size() < head_size + padding || message.size() - head_size - padding > kMaxFdLength) return false;
  frame.id = load_big_endian<std::uint32_t>(message.subspan(head_size - kQuadlet)) & kMaxExtendedId;
  frame.extended = (flags & kAcfExtended) != 0;
  frame.fd = (flags & kAcfFd) != 0;
  frame.set_fd_flag(kBrs, frame.fd && (flags & kAcfBrs) != 0);
  frame.set_fd_flag(kEsi, frame.fd && (flags & kAcfEsi) != 0);
  frame.assign(message.subspan(head_size, message.size() - head_size - padding));
  frame.set_remote((flags & kAcfRemote) != 0);
  return flaw_of(frame) == nullptr;
}

// Returns false if a message is truncated or has the length 0, so that the rest cannot be read.
bool read_acf_messages(Bytes bytes, Datagram& datagram) {
  while (bytes.size() >= kQuadlet) {
    const unsigned head = load_big_endian<std::uint16_t>(bytes);
    const unsigned type = head >> 9U;
    const std::size_t size = (head & 0x1FFU) * kQuadlet;
    if (size == 0 || size > bytes.size()) return false;
    Frame frame;
    if (type != kAcfCan && type != kAcfCanBrief) {
      ++datagram.summary.other_types;
    } else if (decode_acf_can(bytes.first(size), type == kAcfCan ? kFullHeadSize : kBriefHeadSize, frame)) {
      datagram.frames.push_back(frame);
      datagram.buses.push_back(bytes[3] & kBusBits);
    } else {
      ++datagram.summary.malformed;
    }
    bytes = bytes.subspan(size);
  }
  return bytes.empty();
}

bool read_container(Bytes bytes, std::size_t /*cut_off*/, Datagram& datagram) {
  if (bytes.size() < kNtscfSize || (bytes[0] != kNtscf && bytes[0] != kTscf) || (bytes[1] & kVersionBits) != 0)
    return false;
  const bool is_timed = bytes[0] == kTscf;
  if (is_timed && bytes.size() < kTscfSize) return false;
  const std::size_t length = is_timed ? load_big_endian<std::uint16_t>(bytes.subspan(20))
                                      : load_big_endian<std::uint16_t>(bytes.subspan(1)) & kMaxNtscfBytes;
  Datagram::Summary& summary = datagram.summary;
  summary.sequence = bytes[is_timed ? 2 : 3];
  if ((bytes[1] & kStreamIdValid) != 0) summary.stream_id = load_big_endian<std::uint64_t>(bytes.subspan(4));
  const Bytes rest = bytes.subspan(is_timed ? kTscfSize : kNtscfSize);
  if (!read_acf_messages(rest.first(std::min(length, rest.size())), datagram) || length > rest.size())
    ++summary.malformed;
  if (length < rest.size()) summary.trailer = Trailer::read(rest.subspan(length));
  return true;
}

void write_container(std::span<std::uint8_t> out, const DatagramHeader& header) {
  out[0] = kNtscf;
  store_big_endian(out.subspan(1), static_cast<std::uint16_t>(std::size_t{kStreamIdValid} << 8U | header.record_bytes));
  out[3] = static_cast<std::uint8_t>(header.packets);
  store_big_endian(out.subspan(4), header.stream_id);
}

constexpr DatagramFormat kContainerFormat = {
    .header_size = kNtscfSize,
    .most_frames = 15,  // Open1722's programs discard a packet that has more.
    .most_record_bytes = kMaxNtscfBytes,
    .write_header = write_container,
    .set_bus = [](RecordBuffer record, std::uint8_t bus) { record[3] = bus; },
    .read = read_container,
};

}  // namespace

constexpr DatagramFormat kIeee1722EthernetFrames = kContainerFormat;

constexpr DatagramFormat kIeee1722Datagrams = [] {
  DatagramFormat format = kContainerFormat;
  format.header_size += kUdpSequenceSize;
  format.write_header = [](std::span<std::uint8_t> out, const DatagramHeader& header) {
    store_big_endian(out, header.packets);
    write_container(out.subspan(kUdpSequenceSize), header);
  };
  format.read = [](Bytes bytes, std::size_t cut_off, Datagram& datagram) {
    return bytes.size() > kUdpSequenceSize && read_container(bytes.subspan(kUdpSequenceSize), cut_off, datagram);
  };
  return format;
}();

constexpr Protocol kIeee1722 = {
    .name = "ieee1722",
    .default_port = 17220,
    .can_carry = [](const Frame& frame) { return frame.long_dlc == 0; },
    .make_session = nullptr,
    .encode_record = encode_acf_can,
    .datagrams = &kIeee1722Datagrams,
    .numbers_datagrams = true,
    .has_numbered_buses = true,
};

}  // namespace canroute
