// Everything is written big-endian, as the section's byte-order mark then says.
#include "recordings/pcapng_writer.h"

#include "text/byte_order.h"

namespace canroute {
namespace {

enum class WrittenBlock : std::uint32_t { kSection = 0x0A0D0D0A, kInterface = 1, kPacket = 6 };
enum class WrittenOption : std::uint16_t { kEnd = 0, kComment = 1, kInterfaceName = 2, kPacketFlags = 2 };
constexpr std::uint32_t kWrittenByteOrderMark = 0x1A2B3C4D;
constexpr std::uint16_t kWrittenLinkType = 227;  // LINKTYPE_CAN_SOCKETCAN.

template <typename Number>
std::string field(Number number) {
  std::array<std::uint8_t, sizeof number> bytes{};
  store_big_endian(bytes, number);
  return {bytes.begin(), bytes.end()};
}

std::string padded(std::string_view bytes) { return std::string(bytes).append((4 - bytes.size() % 4) % 4, '\0'); }

std::string written_option(WrittenOption code, std::string_view value = {}) {
  return field(static_cast<std::uint16_t>(code)) + field(static_cast<std::uint16_t>(value.size())) + padded(value);
}

std::string written_block(WrittenBlock type, const std::string& body) {
  const std::string size = field(static_cast<std::uint32_t>(body.size() + 12));
  return field(static_cast<std::uint32_t>(type)) + size + body + size;
}

// As the kernel's struct, but with the id in network order.
std::string socketcan_packet(const Frame& frame) {
  const auto flags = static_cast<std::uint8_t>(frame.fd ? frame.fd_flags | kFdf : 0);
  return field(linux_id(frame)) + field(frame.len) + field(flags) + '\0' + field(frame.long_dlc) +
         std::string(frame.data.begin(), frame.data.begin() + (frame.fd ? kMaxFdLength : kMaxClassicLength));
}

}  // namespace

std::string PcapngWriter::section() {
  const std::string version = field(std::uint16_t{1}) + field(std::uint16_t{0});
  return written_block(WrittenBlock::kSection, field(kWrittenByteOrderMark) + version + field(UINT64_MAX));
}

std::string PcapngWriter::interface(const std::string& name) {
  if (!interfaces_.emplace(name, interfaces_.size()).second) return "";
  return written_block(WrittenBlock::kInterface,
                       field(kWrittenLinkType) + field(std::uint16_t{0}) + field(std::uint32_t{0}) +
                           written_option(WrittenOption::kInterfaceName, name) + written_option(WrittenOption::kEnd));
}

std::string PcapngWriter::packet(const std::string& name, Duration time, const Frame& frame, Direction direction,
                                 std::string_view comment) {
  const std::string declaration = interface(name);
  const std::string data = socketcan_packet(frame);
  const std::string size = field(static_cast<std::uint32_t>(data.size()));
  std::string body = field(interfaces_.at(name)) + field(static_cast<std::uint64_t>(time / 1us)) + size + size + data;
  body += written_option(WrittenOption::kPacketFlags, field(static_cast<std::uint32_t>(direction)));
  if (!comment.empty()) body += written_option(WrittenOption::kComment, comment.substr(0, UINT16_MAX));
  return declaration + written_block(WrittenBlock::kPacket, body + written_option(WrittenOption::kEnd));
}

}  // namespace canroute
