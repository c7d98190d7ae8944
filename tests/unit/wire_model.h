// A frame as single bits, laid out field by field from ISO 11898-1. It shares no code with the product.
#pragma once

#include <string>

#include "can/frame.h"

namespace canroute {

inline std::string bits_of(std::uint32_t value, int count) {
  std::string bits;
  while (count-- > 0) bits += (value >> count & 1U) != 0 ? '1' : '0';
  return bits;
}

// From the id through IDE, or through RTR in an extended frame.
inline std::string arbitration_field(const Frame& frame) {
  const std::string remote = frame.remote ? "1" : "0";
  return frame.extended ? bits_of(frame.id >> 18, 11) + "11" + bits_of(frame.id, 18) + remote
                        : bits_of(frame.id, 11) + remote + "0";
}

// Both send until one reads a dominant bit where it sent a recessive one.
inline bool wins_arbitration(const Frame& a, const Frame& b) {
  const std::string first = arbitration_field(a);
  const std::string second = arbitration_field(b);
  for (std::size_t i = 0; i < std::min(first.size(), second.size()); ++i) {
    if (first[i] != second[i]) return first[i] == '0';
  }
  return false;
}

inline std::size_t modelled_length(const Frame& frame) {
  std::string bits = "0" + arbitration_field(frame);
  bits += frame.fd ? "10" + bits_of(frame.brs() ? 1 : 0, 1) + bits_of(frame.esi() ? 1 : 0, 1)
                   : (frame.extended ? "00" : "0");
  bits += bits_of(fd_dlc(frame.len), 4);
  for (const std::uint8_t byte : frame.payload()) bits += bits_of(byte, 8);
  std::uint32_t crc = 0;
  for (const char bit : bits) crc = (crc << 1 ^ ((crc >> 14 & 1U) != (bit == '1' ? 1 : 0) ? 0x4599 : 0)) & 0x7FFF;
  if (!frame.fd) bits += bits_of(crc, 15);
  std::string wire;
  for (std::size_t i = 0; i < bits.size(); ++i) {
    wire += bits[i];
    const bool fixed_stuff_bit_follows = frame.fd && i + 1 == bits.size();
    if (wire.ends_with(std::string(5, bits[i])) && !fixed_stuff_bit_follows) wire += bits[i] == '0' ? '1' : '0';
  }
  return wire.size() + (frame.fd ? (frame.len <= 16 ? 28 : 33) : 1) + 12;
}

}  // namespace canroute
