// The table of port types. A type has its code in one folder under transports/, and its reader in one file here.
#pragma once

#include "config/value.h"
#include "gateway/plan.h"

namespace canroute {

struct Protocol;

// The keys of a port that `canroute bridge` is building. A dotted key such as "queue.size" is a key inside a map.
struct BridgeKeys {
  std::vector<std::pair<std::string, std::string>> pairs;

  [[nodiscard]] bool has(std::string_view key) const {
    return std::ranges::any_of(pairs, [key](const auto& pair) { return pair.first == key; });
  }
  void set_default(std::string_view key, std::string_view value) {
    if (!has(key)) pairs.emplace_back(key, value);
  }
};

// One way to write a port on the command line of `canroute bridge`, as NAME://TARGET.
struct Scheme {
  // kInterface and kDevice may be written without the scheme, and the port is named after them. kOptional may be empty.
  enum class Target : std::uint8_t { kOther, kOptional, kInterface, kDevice };
  enum class Direction : std::uint8_t { kBoth, kOnlyReceives, kOnlySends };

  std::string_view name;
  std::string_view key;  // The key that takes the target.
  const Protocol* protocol = nullptr;
  Target target = Target::kOther;
  Direction direction = Direction::kBoth;
  void (*add_defaults)(BridgeKeys& keys, const Endpoint& target) = nullptr;  // Called only if `protocol` is set.
  std::string_view path_key;  // If not empty, the key that takes PATH in NAME://TARGET/PATH.
};

struct PortType {
  std::string_view name;
  std::string_view help;
  std::vector<Key> keys;  // Besides those that every port has.
  PortDefinition (*read)(const Fields& fields, PortPlan& port);
  std::vector<Scheme> schemes;
  std::vector<std::pair<std::string_view, std::string_view>> scheme_help;  // An example, and what it means.
};

const std::vector<PortType>& port_types();

}  // namespace canroute
