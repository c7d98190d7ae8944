// Merges a configuration file and the files that it includes into one YAML tree.
#pragma once

#include <list>

#include "config/value.h"

namespace canroute {

class IncludedFiles {
 public:
  static constexpr std::size_t kMaxFiles = 256;
  static constexpr std::size_t kMaxDepth = 8;

  // `text` is the content of the main file. Throws ConfigError if the files cannot be merged.
  IncludedFiles(const std::string& text, Source& source);

  [[nodiscard]] const YamlNode& root() const { return *root_; }

 private:
  void add(YamlDocument& document, std::size_t depth);
  void include(const Value& pattern, std::size_t depth);
  void merge(const YamlNode& key, const YamlNode& value);
  [[noreturn]] void refuse_repeat(const YamlNode& key, const YamlNode& first) const;

  Source& source_;
  std::list<YamlDocument> documents_;
  std::vector<std::filesystem::path> paths_;
  std::size_t bytes_ = 0;
  std::size_t weight_ = 0;
  std::optional<bool> uses_environment_;
  YamlNode merged_;
  std::deque<YamlNode> sections_;  // The values of `merged_`, in the same order.
  const YamlNode* root_ = nullptr;
};

}  // namespace canroute
