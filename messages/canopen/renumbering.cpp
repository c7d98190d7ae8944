#include "messages/canopen/renumbering.h"

namespace canroute::canopen {
namespace {

constexpr std::uint32_t kNodeBits = 0x7F;
constexpr std::uint32_t kFirstResponseId = 0x580;
constexpr std::uint32_t kFirstRequestId = 0x600;
constexpr std::uint32_t kLastRequestId = 0x67F;
// Bits 31 and 30 of a COB-ID say whether the object is valid and allows remote frames. Bit 29 marks an extended id.
constexpr std::uint32_t kIdAndFormatBits = 0x3FFFFFFF;

// The upper three bits of an SDO's first byte, in the frames that carry a value.
constexpr unsigned kSegment = 0;
constexpr unsigned kDownloadRequest = 1;
constexpr unsigned kUploadResponse = 2;
constexpr unsigned kBlock = 6;

bool names_cob_id(std::span<const std::uint8_t> data) {
  const unsigned index = data[1] | unsigned{data[2]} << 8U;
  const unsigned sub = data[3];
  const bool is_pdo = (index >= 0x1400 && index <= 0x15FF) || (index >= 0x1800 && index <= 0x19FF);
  const bool is_sdo = index >= 0x1200 && index <= 0x12FF;
  const bool is_emergency = index == 0x1014;
  return (is_pdo && sub == 1) || (is_sdo && (sub == 1 || sub == 2)) || (is_emergency && sub == 0);
}

// A block transfer's CRC is linear, so XORing it with the CRC of the changed bits gives the CRC of the new value.
std::uint16_t crc_of_value(std::uint32_t value) {
  std::uint32_t crc = 0;
  for (unsigned byte = 0; byte < 4; ++byte) {
    crc ^= (value >> (8 * byte) & 0xFFU) << 8U;
    for (int bit = 0; bit < 8; ++bit) crc = crc << 1U ^ ((crc & 0x8000U) != 0 ? 0x1021U : 0);
  }
  return static_cast<std::uint16_t>(crc);
}

}  // namespace

TaggedId with_node(TaggedId id, std::uint8_t node) {
  const std::uint32_t function = id & ~kNodeBits;
  return id != function && std::ranges::binary_search(kFunctions, function) ? function | node : id;
}

std::uint32_t CobIdRewriter::rewrite_value(const Sdo& sdo, std::size_t place) const {
  std::uint32_t value = 0;
  for (std::size_t i = 4; i-- > 0;) value = value << 8U | sdo.data[place + i];
  const std::uint32_t id = value & kIdAndFormatBits;
  if ((id & kNodeBits) != sdo.node) return 0;
  const std::uint32_t change = id ^ with_node(id, node_);
  sdo.data[place] ^= static_cast<std::uint8_t>(change);
  return change;
}

// Returns whether the frame belongs to the block transfer. Block segments start with a sequence number, which can look
// like any command. An abort from the other side is not seen here, so an out-of-sequence number ends the block.
bool CobIdRewriter::take_block_frame(const Sdo& sdo, Transfer& transfer) const {
  constexpr unsigned kMaxSegmentsLost = 3;
  const unsigned command = sdo.data[0];
  if (transfer.block_ended && (command & 0xE3U) == 0xC1) {
    if (transfer.has_crc && (sdo.data[1] != 0 || sdo.data[2] != 0)) {
      sdo.data[1] ^= static_cast<std::uint8_t>(transfer.crc_change);
      sdo.data[2] ^= static_cast<std::uint8_t>(transfer.crc_change >> 8U);
    }
    transfer = {};
    return true;
  }
  const unsigned sequence = command & 0x7FU;
  const bool follows = sequence > transfer.last_sequence && sequence <= transfer.last_sequence + 1 + kMaxSegmentsLost;
  if (sequence != 1 && !follows) return false;
  if (transfer.holds_cob_id && command == 0x81) transfer.crc_change = crc_of_value(rewrite_value(sdo, 1));
  transfer.last_sequence = static_cast<std::uint8_t>(sequence);
  transfer.block_ended = command != sequence;
  return true;
}

void CobIdRewriter::rewrite(TaggedId id, std::span<std::uint8_t> payload) {
  if (id <= kFirstResponseId || id > kLastRequestId || id == kFirstRequestId || payload.size() != 8) return;
  const Sdo sdo{id & kNodeBits, payload};
  Transfer& transfer = transfers_[id - kFirstResponseId];
  if (transfer.stage == Transfer::Stage::kBlock && take_block_frame(sdo, transfer)) return;

  const unsigned command = sdo.data[0];
  const unsigned specifier = command >> 5U;
  const bool awaited_segment = transfer.stage == Transfer::Stage::kSegments;
  transfer = {};
  if (specifier == (id > kFirstRequestId ? kDownloadRequest : kUploadResponse) && names_cob_id(payload)) {
    const bool is_expedited = (command & 0x02U) != 0;
    const bool has_four_bytes = (command & 0x01U) == 0 || (command & 0x0CU) == 0;
    if (is_expedited && has_four_bytes) rewrite_value(sdo, 4);
    if (!is_expedited) transfer.stage = Transfer::Stage::kSegments;
  } else if (specifier == kSegment && awaited_segment && (command >> 1U & 7U) <= 3) {
    rewrite_value(sdo, 1);
  } else if (specifier == kBlock && (command & 0x01U) == 0) {
    transfer = {Transfer::Stage::kBlock, names_cob_id(payload), (command & 0x04U) != 0};
  }
}

}  // namespace canroute::canopen
