// A pcapng file is a sequence of blocks, each with its type first and its length at both ends. A section block sets the
// byte order and clears the list of interfaces, an interface block adds to that list, and a packet block refers to it.
#include "recordings/pcapng.h"

#include <fmt/core.h>

#include "recordings/captured_packet.h"
#include "recordings/fields.h"

namespace canroute {
namespace {

constexpr std::uint32_t kSectionBlock = 0x0A0D0D0A;
constexpr std::uint32_t kInterfaceBlock = 1;
constexpr std::uint32_t kOldPacketBlock = 2;
constexpr std::uint32_t kSimplePacketBlock = 3;
constexpr std::uint32_t kPacketBlock = 6;
constexpr std::uint32_t kByteOrderMagic = 0x1A2B3C4D;
constexpr std::size_t kMaxCapturedInterfaces = 4096;
constexpr std::size_t kLongestInterfaceName = 64;

struct CapturedInterface {
  unsigned link_type = 0;
  std::string name;
  bool is_named = false;        // The file gives a name. Otherwise `name` is derived from the number.
  std::uint8_t resolution = 6;  // A tick is 10^-n seconds, or 2^-n if the top bit is set; n is the low 7 bits.
  std::int64_t offset_seconds = 0;

  [[nodiscard]] Duration time_of(std::uint64_t ticks) const {
    const unsigned exponent = resolution & 0x7FU;
    const std::uint64_t base = resolution == exponent ? 10 : 2;
    if (exponent > (base == 10 ? 18 : 62)) throw BadInput("the time resolution of its interface is damaged");
    std::uint64_t per_second = 1;
    for (unsigned i = 0; i < exponent; ++i) per_second *= base;
    std::uint64_t fraction = ticks % per_second;
    const std::uint64_t seconds = ticks / per_second + static_cast<std::uint64_t>(offset_seconds);
    for (; per_second > 10'000'000'000; per_second /= base) fraction /= base;  // So that the product below fits.
    return time_after(Duration(fraction * 1'000'000'000 / per_second), seconds, 1s);
  }
};

class PcapngReader final : public FrameReader {
 public:
  PcapngReader(ByteStream& bytes, LogRemarks& remarks) : bytes_(bytes), remarks_(remarks) {}

  std::optional<LoggedFrame> next() override {
    while (!ended_ && !bytes_.peek(1).empty()) {
      const Bytes block = take_block();
      const auto type = order_.load<std::uint32_t>(block, 0);
      const Bytes body = block.subspan(8, block.size() - kFrameSize);
      if (type == kSectionBlock) interfaces_.clear();
      if (type == kInterfaceBlock) add_interface(body);
      if (type != kPacketBlock && type != kOldPacketBlock && type != kSimplePacketBlock) continue;
      ++packets_;
      if (auto logged = frame_of(type, body)) return logged;
      ++remarks_.other_records;
    }
    if (!has_can_interface_ && !interfaces_.empty()) throw UnreadableLog(no_can_link_type(interfaces_[0].link_type));
    return std::nullopt;
  }

  [[nodiscard]] std::string_view unit() const override { return "packet"; }
  [[nodiscard]] std::size_t position() const override { return packets_; }

 private:
  static constexpr std::size_t kFrameSize = 12;  // The type, and the length twice.

  Bytes take_block() {
    if (const std::uint64_t nuls = bytes_.skip_nuls(4); nuls > 0)
      throw LogGap(fmt::format("skipped {} NUL bytes after it, as a power cut leaves them", nuls));
    ended_ = true;  // Cleared below if the block is complete.
    const Bytes head = bytes_.peek(kFrameSize);
    if (head.size() < kFrameSize) throw LogGap("the file is cut off");
    if (is_pcapng(head)) order_.big_endian = load_big_endian<std::uint32_t>(head.subspan(8)) == kByteOrderMagic;
    const std::size_t size = order_.load<std::uint32_t>(head, 4);
    const bool is_plausible = size >= kFrameSize && size <= kMaxLogRecordSize && size % 4 == 0;
    const Bytes block = bytes_.peek(is_plausible ? size : 0);
    if (is_plausible && block.size() < size) throw LogGap("the file is cut off");
    const std::uint32_t size_again = is_plausible ? order_.load<std::uint32_t>(block, size - 4) : 1;
    if (!is_plausible || (size_again != size && size_again != 0))
      throw BadInput("the next block is damaged, so the packets after it cannot be found");
    bytes_.skip(size);
    ended_ = false;
    if (size_again == 0) throw LogGap("skipped the next block, which ends in NUL bytes, as a power cut leaves them");
    return block.first(size);
  }

  void add_interface(Bytes body) {
    constexpr std::uint16_t kName = 2;
    constexpr std::uint16_t kResolution = 9;
    constexpr std::uint16_t kOffset = 14;
    if (interfaces_.size() == kMaxCapturedInterfaces)
      throw UnreadableLog(fmt::format("a capture may have at most {} interfaces", kMaxCapturedInterfaces));
    // Added first, so that damage in its options does not shift the numbers of the later ones.
    CapturedInterface& interface = interfaces_.emplace_back();
    interface.name = channel_name(static_cast<unsigned>(interfaces_.size()));
    interface.link_type = order_.load<std::uint16_t>(body, 0);
    has_can_interface_ = has_can_interface_ || may_carry_can(interface.link_type);
    for (std::size_t place = 8; place + 4 <= body.size();) {
      const auto code = order_.load<std::uint16_t>(body, place);
      const std::size_t size = order_.load<std::uint16_t>(body, place + 2);
      if (size > body.size() - place - 4) throw BadInput("the description of an interface is damaged");
      const Bytes value = body.subspan(place + 4, size);
      if (code == kName) set_name(interface, text_of(value));
      if (code == kResolution) interface.resolution = order_.load<std::uint8_t>(value, 0);
      if (code == kOffset) interface.offset_seconds = static_cast<std::int64_t>(order_.load<std::uint64_t>(value, 0));
      place += 4 + (size + 3) / 4 * 4;
    }
  }

  // Spaces are replaced, because the name later becomes one word of a candump line.
  static void set_name(CapturedInterface& interface, std::string_view text) {
    text = trim(text.substr(0, std::min(text.find('\0'), kLongestInterfaceName)));
    if (text.empty()) return;
    interface.name = printable(text);
    interface.is_named = true;
    std::ranges::replace(interface.name, ' ', '_');
  }

  [[nodiscard]] std::optional<LoggedFrame> frame_of(std::uint32_t type, Bytes body) const {
    const bool is_simple = type == kSimplePacketBlock;
    std::size_t number = 0;
    if (!is_simple)
      number = type == kPacketBlock ? order_.load<std::uint32_t>(body, 0) : order_.load<std::uint16_t>(body, 0);
    if (number >= interfaces_.size())
      throw BadInput(fmt::format("the file does not describe its interface {}", number));
    const CapturedInterface& interface = interfaces_[number];
    const std::size_t start = is_simple ? 4 : 20;
    const std::size_t size = order_.load<std::uint32_t>(body, is_simple ? 0 : 12);
    if (start > body.size() || (!is_simple && size > body.size() - start)) throw BadInput("its length is damaged");
    auto logged = captured_frame(body.subspan(start, std::min(size, body.size() - start)), interface.link_type, order_);
    if (!logged) return logged;
    // In a capture on "any", only the packet tells the buses apart.
    if (logged->interface.empty() || (interface.is_named && interface.name != "any"))
      logged->interface = interface.name;
    if (!is_simple) {
      logged->stamp = interface.time_of(std::uint64_t{order_.load<std::uint32_t>(body, 4)} << 32U |
                                        order_.load<std::uint32_t>(body, 8));
    }
    return logged;
  }

  ByteStream& bytes_;
  LogRemarks& remarks_;
  CaptureOrder order_;
  std::vector<CapturedInterface> interfaces_;
  std::size_t packets_ = 0;
  bool has_can_interface_ = false;
  bool ended_ = false;
};

}  // namespace

bool is_pcapng(Bytes start) { return start.size() >= 4 && load_big_endian<std::uint32_t>(start) == kSectionBlock; }

std::unique_ptr<FrameReader> pcapng_reader(ByteStream& bytes, LogRemarks& remarks) {
  return std::make_unique<PcapngReader>(bytes, remarks);
}

}  // namespace canroute
