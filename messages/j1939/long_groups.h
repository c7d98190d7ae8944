// The PGNs that are known to need the transport protocol, either always or when their content is long.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>

namespace canroute::j1939 {

inline constexpr std::array<std::uint32_t, 22> kLongGroups = {
    0xC200,  // DM20, monitor performance ratios
    0xD300,  // DM19, calibration information
    0xD700,  // DM16, binary data transfer
    0xE600,  // Virtual terminal to ECU
    0xE700,  // ECU to virtual terminal
    0xFD80,  // DM28, permanent fault codes
    0xFD82,  // DM27, all pending fault codes
    0xFDB5,  // DM23, earlier emission-related fault codes
    0xFDB6,  // DM24, SPN support
    0xFDB7,  // DM25, expanded freeze frame
    0xFDC5,  // ECU identification
    0xFECA,  // DM1, active fault codes
    0xFECB,  // DM2, earlier fault codes
    0xFECD,  // DM4, freeze frame
    0xFECF,  // DM6, pending fault codes
    0xFED4,  // DM12, emission-related fault codes
    0xFED8,  // Commanded address
    0xFEDA,  // Software identification
    0xFEE1,  // Retarder configuration
    0xFEE3,  // Engine configuration
    0xFEEB,  // Component identification
    0xFEEC,  // Vehicle identification
};

constexpr bool is_long_group(std::uint32_t pgn) { return std::ranges::binary_search(kLongGroups, pgn); }

}  // namespace canroute::j1939
