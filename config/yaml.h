// A YAML document as a tree that knows the place of each node, with aliases and merge keys resolved.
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
  std::vector<const YamlNode*> keys;   // Of a map, each a scalar.
  std::vector<const YamlNode*> items;  // Of a list, or the values of a map.
  std::size_t weight = 1;              // Nodes, once aliases are expanded.
  std::size_t height = 1;

  // A text that is equal for equal content, whatever the layout, comments and order of keys.
  [[nodiscard]] std::string canonical() const;
};

class YamlDocument {
 public:
  static constexpr std::size_t kMaxDepth = 40;
  static constexpr std::size_t kMaxWeight = 1'000'000;

  // Throws ConfigError for text that cannot be parsed or is past the limits. Reports duplicate keys and goes on.
  // `file` is for its marks.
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
