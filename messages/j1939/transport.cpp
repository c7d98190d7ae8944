#include "messages/j1939/transport.h"

namespace canroute::j1939 {
namespace {

using Kind = Control::Kind;

// The first byte of a control frame, indexed by Kind. Zero means that the protocol has no such frame.
constexpr std::array<std::uint8_t, 6> kCommands = {32, 16, 17, 0, 19, 255};
constexpr std::array<std::uint8_t, 6> kExtendedCommands = {0, 20, 21, 22, 23, 255};

std::uint32_t number_at(const Frame& frame, std::size_t first, std::size_t count) {
  std::uint32_t value = 0;
  for (std::size_t i = count; i-- > 0;) value = value << 8U | frame.data[first + i];
  return value;
}

void put_number(Frame& frame, std::size_t first, std::size_t count, std::uint32_t value) {
  for (std::size_t i = 0; i < count; ++i) frame.data[first + i] = static_cast<std::uint8_t>(value >> (8 * i));
}

Frame padded_frame(std::uint32_t id) {
  Frame frame{.id = id, .len = kMaxClassicLength, .extended = true};
  std::ranges::fill(frame.payload(), 0xFF);
  return frame;
}

bool is_valid_announcement(const Control& control, const Frame& frame, Channel channel) {
  if ((control.kind == Kind::kBroadcast) != (channel.destination == kGlobalAddress)) return false;
  if (control.pgn > kMaxPgn || is_transport_pgn(pgn(control.pgn << 8U))) return false;
  if (channel.extended) return control.size > kMaxTransportSize && control.size <= kMaxExtendedSize;
  return control.size > 0 && packets_for(control.size) == frame.data[3];
}

}  // namespace

std::optional<Control> Control::read(const Frame& frame) {
  const Channel channel = Channel::of(frame);
  const auto& commands = channel.extended ? kExtendedCommands : kCommands;
  const auto* const command = std::ranges::find(commands, frame.data[0]);
  if (is_data_frame(frame) || frame.len != kMaxClassicLength || frame.data[0] == 0 || command == commands.end())
    return std::nullopt;
  Control control{.kind = static_cast<Kind>(command - commands.begin()), .pgn = number_at(frame, 5, 3)};
  if (control.kind == Kind::kClear || control.kind == Kind::kOffset) {
    control.count = frame.data[1];
    control.packet = number_at(frame, 2, channel.extended ? 3 : 1);
  } else if (control.kind == Kind::kAbort) {
    control.packet = frame.data[1];
  } else {
    control.size = number_at(frame, 1, channel.extended ? 4 : 2);
    control.count = channel.extended || frame.data[4] == 0 ? kMaxWindow : frame.data[4];
    if (control.kind != Kind::kAcknowledge && !is_valid_announcement(control, frame, channel)) return std::nullopt;
  }
  // Some nodes put the destination address in the low byte of a PDU1 PGN.
  control.pgn = j1939::pgn(control.pgn << 8U);
  return control;
}

Frame Control::frame(Channel channel, std::uint32_t priority) const {
  Frame frame = padded_frame(priority << 26U | channel.key());
  frame.data[0] = (channel.extended ? kExtendedCommands : kCommands)[static_cast<std::size_t>(kind)];
  if (kind == Kind::kClear || kind == Kind::kOffset) {
    put_number(frame, 1, 1, count);
    put_number(frame, 2, channel.extended ? 3 : 1, packet);
  } else if (kind == Kind::kAbort) {
    put_number(frame, 1, 1, packet);
  } else if (channel.extended) {
    put_number(frame, 1, 4, size);
  } else {
    put_number(frame, 1, 2, size);
    put_number(frame, 3, 1, packets_for(size));
  }
  put_number(frame, 5, 3, pgn);
  return frame;
}

Frame data_frame(Channel channel, std::uint32_t priority, std::span<const std::uint8_t> payload, std::uint32_t packet,
                 std::uint32_t offset) {
  Frame frame = padded_frame(
      make_id(priority, channel.extended ? kExtendedDataPgn : kDataPgn, channel.destination, channel.source));
  frame.data[0] = static_cast<std::uint8_t>(packet - offset);
  const auto rest = payload.subspan((packet - 1) * kBytesPerPacket);
  std::copy_n(rest.begin(), std::min(rest.size(), kBytesPerPacket), frame.data.begin() + 1);
  return frame;
}

Frame readdressed(Frame frame, Channel channel, std::uint32_t priority, std::uint32_t group) {
  frame.id = make_id(priority, pgn(frame.id), channel.destination, channel.source);
  if (!is_data_frame(frame) && pgn(number_at(frame, 5, 3) << 8U) != group) put_number(frame, 5, 3, group);
  return frame;
}

}  // namespace canroute::j1939
