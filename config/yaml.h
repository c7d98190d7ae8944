// Parses a YAML document into a tree that keeps the position of each node, with aliases and merge keys resolved.
#pragma once

#include <deque>
#include <string>
#include <vector>

#include "config/diagnostics.h"

namespace canroute {

struct YamlNode {
  enum class Kind : std::uint8_t { kNull, kScalar, kList, kMap };

  Kind kind = Kind::kNull;
  Mark mark;
  std::string text;
  bool quoted = false;
  std::vector<const YamlNode*> keys;   // The keys of a map. Each is a scalar.
  std::vector<const YamlNode*> items;  // The items of a list, or the values of a map.
  std::size_t weight = 1;              // The size in nodes, with aliases expanded.
  std::size_t height = 1;

  // Returns a text that is the same for equal content, regardless of layout, comments and the order of keys.
  [[nodiscard]] std::string canonical() const;
};

class YamlDocument {
 public:
  static constexpr std::size_t kMaxDepth = 40;
  static constexpr std::size_t kMaxWeight = 1'000'000;

  // Throws ConfigError if the text cannot be parsed or exceeds the limits. Reports duplicate keys and continues. `file`
  // is the file's number for Mark::file.
  YamlDocument(const std::string& text, Diagnostics& diagnostics, std::size_t file = 0);
  // Null if the text has nothing but comments.
  [[nodiscard]] const YamlNode* root() const { return root_; }
  std::deque<YamlNode>& nodes() { return nodes_; }

 private:
  void parse(const std::string& text, Diagnostics& diagnostics, std::size_t file);

  std::deque<YamlNode> nodes_;
  const YamlNode* root_ = nullptr;
};

}  // namespace canroute
