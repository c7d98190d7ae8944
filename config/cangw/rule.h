// Describes one rule of the kernel's CAN gateway, as parsed from a cangw command line.
#pragma once

#include <array>
#include <optional>
#include <string>
#include <vector>

#include "can/frame.h"

namespace canroute::cangw {

// Any combination of AND, OR, XOR and SET reduces to (value & keep) ^ flip.
struct BitChange {
  std::uint32_t keep = ~0U;
  std::uint32_t flip = 0;

  [[nodiscard]] std::uint32_t of(std::uint32_t value) const { return (value & keep) ^ flip; }
  [[nodiscard]] bool leaves(std::uint32_t bits) const { return (keep & bits) == bits && (flip & bits) == 0; }
  [[nodiscard]] bool fixes(std::uint32_t bits) const { return (keep & bits) == 0; }
  bool operator==(const BitChange&) const = default;
};

struct Checksum {
  int from = 0;
  int to = 0;
  int at = 0;
  std::uint32_t initial = 0;
  std::uint32_t final_xor = 0;
  std::vector<std::uint8_t> table;  // Empty for XOR.
  int profile = 0;
  std::vector<std::uint8_t> profile_data;
  bool operator==(const Checksum&) const = default;
};

struct Rule {
  static constexpr std::uint32_t kRemoteBit = 0x40000000;
  static constexpr std::uint32_t kErrorBit = 0x20000000;

  std::string source;
  std::string destination;
  bool fd = false;
  bool to_same_interface = false;
  bool keeps_timestamp = false;
  bool limits_hops = false;
  std::uint32_t uid = 0;
  std::uint32_t filter_id = 0;
  std::uint32_t filter_mask = 0;
  bool inverted = false;
  BitChange id;
  BitChange flags;
  BitChange length;
  std::array<BitChange, kMaxFdLength> data;
  std::vector<Checksum> checksums;  // In the order that the kernel applies them.
  bool operator==(const Rule&) const = default;

  [[nodiscard]] std::size_t capacity() const { return fd ? kMaxFdLength : kMaxClassicLength; }
};

struct Command {
  char verb = 0;  // A, D, F or L.
  Rule rule;
};

// `words` are the arguments after the program's name. Throws BadInput.
Command parse_command(const std::vector<std::string>& words);

// Returns the YAML lines for the "rules" of an equivalent route. Empty if the rule forwards nothing.
std::vector<std::string> rules_of(const Rule& rule);
// Returns the lines of a Lua script that makes all of the rule's changes. Used where actions cannot express them.
std::vector<std::string> script_of(const Rule& rule);

}  // namespace canroute::cangw
