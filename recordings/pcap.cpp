// A pcap packet has no signature to search for, so nothing after a damaged packet header can be read.
#include "recordings/pcap.h"

#include <fmt/core.h>

#include "recordings/captured_packet.h"
#include "recordings/fields.h"

namespace canroute {
namespace {

constexpr std::uint32_t kMicrosecondMagic = 0xA1B2C3D4;
constexpr std::uint32_t kNanosecondMagic = 0xA1B23C4D;

bool is_pcap_magic(std::uint32_t word) { return word == kMicrosecondMagic || word == kNanosecondMagic; }

class PcapReader final : public FrameReader {
 public:
  PcapReader(ByteStream& bytes, LogRemarks& remarks) : bytes_(bytes), remarks_(remarks) {
    constexpr std::size_t kHeaderSize = 24;
    const Bytes header = bytes_.peek(kHeaderSize);
    if (header.size() < kHeaderSize) throw UnreadableLog("the header of this pcap file is cut off");
    order_.big_endian = is_pcap_magic(load_big_endian<std::uint32_t>(header));
    if (order_.load<std::uint32_t>(header, 0) == kNanosecondMagic) tick_ = 1ns;
    link_type_ = order_.load<std::uint32_t>(header, 20) & 0xFFFFU;
    if (!may_carry_can(link_type_)) throw UnreadableLog(no_can_link_type(link_type_));
    bytes_.skip(kHeaderSize);
  }

  std::optional<LoggedFrame> next() override {
    while (!ended_ && !bytes_.peek(1).empty()) {
      ++packets_;
      const Bytes record = take_record();
      if (auto logged = captured_frame(record.subspan(kHeadSize), link_type_, order_)) {
        const Duration seconds = std::chrono::seconds(order_.load<std::uint32_t>(record, 0));
        logged->stamp = time_after(seconds, order_.load<std::uint32_t>(record, 4), tick_);
        return logged;
      }
      ++remarks_.other_records;
    }
    return std::nullopt;
  }

  [[nodiscard]] std::string_view unit() const override { return "packet"; }
  [[nodiscard]] std::size_t position() const override { return packets_; }

 private:
  static constexpr std::size_t kHeadSize = 16;

  Bytes take_record() {
    ended_ = true;  // Cleared below if the record is complete.
    const Bytes head = bytes_.peek(kHeadSize);
    if (head.size() < kHeadSize) throw LogGap("the file is cut off");
    if (text_of(head.first(kHeadSize)).find_first_not_of('\0') == std::string_view::npos) {
      const std::uint64_t nuls = bytes_.skip_nuls(1);
      if (bytes_.peek(1).empty()) throw LogGap(fmt::format("skipped {} NUL bytes, as a power cut leaves them", nuls));
      throw BadInput(
          fmt::format("this packet is overwritten by {} NUL bytes, so the packets after it cannot be found", nuls));
    }
    const std::size_t size = order_.load<std::uint32_t>(head, 8);
    if (size > kMaxLogRecordSize) throw BadInput("its length is damaged, so the packets after it cannot be found");
    const Bytes record = bytes_.peek(kHeadSize + size);
    if (record.size() < kHeadSize + size) throw LogGap("the file is cut off");
    bytes_.skip(kHeadSize + size);
    ended_ = false;
    return record.first(kHeadSize + size);
  }

  ByteStream& bytes_;
  LogRemarks& remarks_;
  CaptureOrder order_;
  Duration tick_ = 1us;
  unsigned link_type_ = 0;
  std::size_t packets_ = 0;
  bool ended_ = false;
};

}  // namespace

bool is_pcap(Bytes start) {
  return start.size() >= 4 && (is_pcap_magic(load_big_endian<std::uint32_t>(start)) ||
                               is_pcap_magic(load_little_endian<std::uint32_t>(start)));
}

std::unique_ptr<FrameReader> pcap_reader(ByteStream& bytes, LogRemarks& remarks) {
  return std::make_unique<PcapReader>(bytes, remarks);
}

}  // namespace canroute
