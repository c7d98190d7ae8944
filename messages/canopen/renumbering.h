// Changes a CANopen node id: in the node's CAN ids, and in the COB-IDs that SDOs write to it or read from it (CiA 301).
// Does not allocate.
#pragma once

#include "can/frame.h"

namespace canroute::canopen {

// The base ids of the predefined connection set to which a node id is added. NMT is not one of them.
inline constexpr std::array<std::uint32_t, 12> kFunctions = {0x080, 0x180, 0x200, 0x280, 0x300, 0x380,
                                                             0x400, 0x480, 0x500, 0x580, 0x600, 0x700};

// Replaces the node id in `id`. An id that belongs to no node, such as that of SYNC, is returned unchanged.
TaggedId with_node(TaggedId id, std::uint8_t node);

// Rewrites the COB-IDs in expedited, segmented and block SDO transfers. It needs to see only the direction in which the
// value travels.
class CobIdRewriter {
 public:
  explicit CobIdRewriter(std::uint8_t node) : node_(node) {}
  // Accepts any frame. `id` is the frame's id before renumbering.
  void rewrite(TaggedId id, std::span<std::uint8_t> payload);

 private:
  struct Sdo {
    std::uint32_t node;
    std::span<std::uint8_t> data;
  };
  struct Transfer {
    enum class Stage : std::uint8_t { kIdle, kSegments, kBlock };
    Stage stage = Stage::kIdle;
    bool holds_cob_id = false;
    bool has_crc = false;
    bool block_ended = false;
    std::uint8_t last_sequence = 0;
    std::uint16_t crc_change = 0;
  };

  // Rewrites the COB-ID at byte `place`, and returns the bits that changed.
  std::uint32_t rewrite_value(const Sdo& sdo, std::size_t place) const;
  bool take_block_frame(const Sdo& sdo, Transfer& transfer) const;

  std::uint8_t node_;
  std::array<Transfer, 256> transfers_{};  // By the SDO's id, from 0x580.
};

}  // namespace canroute::canopen
