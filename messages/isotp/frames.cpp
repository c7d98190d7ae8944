#include "messages/isotp/frames.h"

namespace canroute::isotp {
namespace {

// A longer message has its size in four more bytes of the first frame.
constexpr std::size_t kLargestShortSize = 4095;
constexpr std::size_t kLongFirstHeader = 6;
constexpr Duration kLongestSeparation = 127ms;
constexpr Duration kFineSeparationStep = 100us;

// The standard says to treat a reserved value as the longest time.
Duration separation_time_of(std::uint8_t code) {
  if (code <= 0x7F) return code * 1ms;
  return code >= 0xF1 && code <= 0xF9 ? (code - 0xF0) * kFineSeparationStep : kLongestSeparation;
}

std::size_t code_of(Duration separation_time) {
  const bool is_fine = separation_time > 0ns && separation_time < 1ms;
  return static_cast<std::size_t>(is_fine ? 0xF0 + separation_time / kFineSeparationStep : separation_time / 1ms);
}

// In a frame of more than 8 bytes, the size moves from the first byte to the second.
Pdu read_single(Bytes bytes, bool is_long_frame) {
  const std::size_t nibble = bytes[0] & 0x0FU;
  const std::size_t size = is_long_frame ? bytes[1] : nibble;
  const Bytes rest = bytes.subspan(is_long_frame ? 2 : 1);
  if (size == 0 || size > rest.size() || (is_long_frame && nibble != 0)) return {};
  return {.kind = Pdu::Kind::kSingle, .data = rest.first(size), .message_size = size};
}

Pdu read_first(Bytes bytes, std::size_t frame_length) {
  if (frame_length < kMaxClassicLength) return {};
  const std::size_t short_size = load_big_endian<std::uint16_t>(bytes) & 0x0FFFU;
  const std::size_t size = short_size != 0 ? short_size : load_big_endian<std::uint32_t>(bytes.subspan(2));
  const std::size_t single_capacity = bytes.size() - (frame_length > kMaxClassicLength ? 2 : 1);
  if (size <= (short_size != 0 ? single_capacity : kLargestShortSize)) return {};
  return {.kind = Pdu::Kind::kFirst,
          .data = bytes.subspan(short_size != 0 ? 2 : kLongFirstHeader),
          .message_size = size,
          .capacity = bytes.size() - 1};
}

Pdu read_flow_control(Bytes bytes) {
  if (bytes.size() < 3) return {};
  return {.kind = Pdu::Kind::kFlowControl,
          .status = std::min(static_cast<FlowStatus>(bytes[0] & 0x0FU), FlowStatus::kInvalid),
          .block_size = bytes[1],
          .separation_time = separation_time_of(bytes[2])};
}

}  // namespace

Pdu read_frame(const Frame& frame, const Address& address) {
  const Bytes bytes = frame.payload().subspan(address.header_size());
  if (bytes.empty()) return {};
  switch (bytes[0] >> 4U) {
    case 0: return read_single(bytes, frame.len > kMaxClassicLength);
    case 1: return read_first(bytes, frame.len);
    case 2:
      return {.kind = Pdu::Kind::kConsecutive,
              .data = bytes.subspan(1),
              .sequence = static_cast<std::uint8_t>(bytes[0] & 0x0FU),
              .capacity = bytes.size() - 1};
    case 3: return read_flow_control(bytes);
    default: return {};
  }
}

bool FrameWriter::fits_single_frame(std::size_t size) const {
  return address_.header_size() + (settings_->frame_size > kMaxClassicLength ? 2 : 1) + size <= settings_->frame_size;
}

std::size_t FrameWriter::bytes_at(std::size_t offset, std::size_t size) const {
  const std::size_t room = settings_->frame_size - address_.header_size();
  if (offset > 0) return std::min(size - offset, room - 1);
  return fits_single_frame(size) ? size : room - (size > kLargestShortSize ? kLongFirstHeader : 2);
}

Frame FrameWriter::data_frame(Bytes message, std::size_t offset, std::uint8_t sequence) const {
  const std::size_t size = message.size();
  const Bytes data = message.subspan(offset, bytes_at(offset, size));
  if (offset > 0) return assemble({0x20U | (sequence & 0x0FU)}, data);
  if (address_.header_size() + size < kMaxClassicLength) return assemble({size}, data);
  if (fits_single_frame(size)) return assemble({0, size}, data);
  if (size <= kLargestShortSize) return assemble({0x10U | size >> 8U, size}, data);
  return assemble({0x10, 0, size >> 24U, size >> 16U, size >> 8U, size}, data);
}

Frame FrameWriter::flow_control(FlowStatus status) const {
  if (status != FlowStatus::kContinue) return assemble({0x30U | static_cast<std::size_t>(status), 0, 0}, {});
  return assemble({0x30, settings_->block_size, code_of(settings_->separation_time)}, {});
}

// Above 8 bytes CAN FD has only certain lengths, so such a frame is padded even where padding is off.
Frame FrameWriter::assemble(std::initializer_list<std::size_t> header, Bytes data) const {
  Frame frame{.fd_flags = settings_->brs ? kBrs : std::uint8_t{0}, .fd = settings_->fd};
  frame.set_tagged_id(address_.id);
  std::size_t used = 0;
  if (address_.byte) frame.data[used++] = *address_.byte;
  for (const std::size_t byte : header) frame.data[used++] = static_cast<std::uint8_t>(byte);
  for (const std::uint8_t byte : data) frame.data[used++] = byte;
  frame.resize(std::max(padded_length(used), settings_->padding ? kMaxClassicLength : 0));
  std::ranges::fill(frame.payload().subspan(used), settings_->padding.value_or(kUsualPadding));
  return frame;
}

std::vector<Frame> frames_of(Bytes message, const FrameWriter& writer) {
  std::vector<Frame> frames;
  for (std::size_t offset = 0; offset < message.size(); offset += writer.bytes_at(offset, message.size()))
    frames.push_back(writer.data_frame(message, offset, static_cast<std::uint8_t>(frames.size())));
  return frames;
}

bool is_valid_separation_time(Duration time) {
  return time <= kLongestSeparation && time % (time < 1ms ? kFineSeparationStep : 1ms) == 0ns;
}

}  // namespace canroute::isotp
