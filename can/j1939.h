// The fields of a J1939 (and NMEA 2000, ISOBUS) id: priority, parameter group, destination and source.
#pragma once

#include "can/id_set.h"

namespace canroute::j1939 {

inline constexpr std::uint32_t kMaxPgn = 0x3FFFF;
inline constexpr std::uint32_t kNullAddress = 0xFE;
inline constexpr std::uint32_t kGlobalAddress = 0xFF;

inline constexpr IdPattern kBroadcastIds = IdPattern::masked(kExtendedTag | 0xF00000, 0xF00000);

// A PDU1 PGN (PDU format below 240) is sent to one address, which takes the place of the PGN's low byte in the id.
constexpr bool has_destination(std::uint32_t pgn) { return (pgn >> 8 & 0xFF) < 240; }

constexpr std::uint32_t pgn(std::uint32_t id) {
  const std::uint32_t field = id >> 8 & kMaxPgn;
  return has_destination(field) ? field & ~0xFFU : field;
}
constexpr std::uint32_t priority(std::uint32_t id) { return id >> 26 & 7; }
constexpr std::uint32_t source(std::uint32_t id) { return id & 0xFF; }
constexpr std::uint32_t destination(std::uint32_t id) {
  return has_destination(pgn(id)) ? id >> 8 & 0xFF : kGlobalAddress;
}

constexpr std::uint32_t make_id(std::uint32_t priority, std::uint32_t pgn, std::uint32_t destination,
                                std::uint32_t source) {
  return priority << 26 | (has_destination(pgn) ? pgn | destination : pgn) << 8 | source;
}

// Every id that carries the group.
constexpr IdPattern ids_of(std::uint32_t pgn) {
  return IdPattern::masked(kExtendedTag | pgn << 8, (has_destination(pgn) ? kMaxPgn & ~0xFFU : kMaxPgn) << 8);
}

}  // namespace canroute::j1939
