// Reads YAML nodes as typed values. An invalid value throws ConfigError with the position of its node.
#pragma once

#include <filesystem>
#include <map>
#include <optional>

#include "can/id_set.h"
#include "config/shape.h"
#include "config/yaml.h"
#include "recordings/recording.h"
#include "signals/database.h"
#include "text/text.h"
#include "time/token_bucket.h"

namespace canroute {

// The state that all values of one configuration share.
struct Source {
  Diagnostics diagnostics;
  std::filesystem::path folder;
  std::string files_read;  // A digest of each file read, for the fingerprint of the port or route being read.
  std::map<std::filesystem::path, std::vector<Message>> databases;
  std::map<std::filesystem::path, std::shared_ptr<const Recording>> recordings;
};

class Value {
 public:
  Value(const YamlNode& node, Source& source) : node_(&node), source_(&source) {}

  [[nodiscard]] const YamlNode& node() const { return *node_; }
  [[nodiscard]] Source& source() const { return *source_; }
  [[nodiscard]] bool is_null() const { return node_->kind == YamlNode::Kind::kNull; }
  [[nodiscard]] bool is_map() const { return node_->kind == YamlNode::Kind::kMap; }
  [[nodiscard]] bool is_list() const { return node_->kind == YamlNode::Kind::kList; }
  [[nodiscard]] bool is_word(std::string_view word) const { return equals_ignoring_case(node_->text, word); }
  // "FILE:LINE".
  [[nodiscard]] std::string place() const;

  [[noreturn]] void fail(const std::string& message) const { throw ConfigError(node_->mark, message); }
  void warn(std::string message) const { source_->diagnostics.warn(node_->mark, std::move(message)); }
  // See Diagnostics::attempt.
  template <typename Function>
  bool attempt(Function function) const {  // NOLINT(modernize-use-nodiscard)
    return source_->diagnostics.attempt([&] { here(function); });
  }
  // Runs `function`, and turns a BadInput from it into a ConfigError at this value's position.
  template <typename Function>
  decltype(auto) here(Function function) const {
    try {
      return function();
    } catch (const BadInput& bad) {
      fail(bad.what());
    }
  }
  template <typename Parser>
  auto parse(Parser parser) const {
    return here([&] { return parser(text()); });
  }

  [[nodiscard]] const std::string& text() const;
  [[nodiscard]] std::string name() const;
  [[nodiscard]] bool flag() const;
  [[nodiscard]] std::size_t choice(const std::vector<std::string>& words) const;
  [[nodiscard]] std::int64_t integer(std::int64_t least, std::int64_t most) const;
  template <typename Integer>
  [[nodiscard]] Integer whole(std::int64_t least, std::int64_t most) const {
    return static_cast<Integer>(integer(least, most));
  }
  [[nodiscard]] std::pair<std::uint32_t, std::uint32_t> range(std::uint32_t least, std::uint32_t most) const;
  [[nodiscard]] double number() const;
  [[nodiscard]] Duration time(Duration least = {}) const;
  // Reads a time or a flag. `true` gives `usual`, and `false` gives nothing.
  [[nodiscard]] std::optional<Duration> time_or_flag(Duration usual, Duration least) const;
  [[nodiscard]] Duration rate() const;  // Returns the interval between two frames.
  [[nodiscard]] std::uint64_t size(std::uint64_t least, std::uint64_t most) const;
  [[nodiscard]] TaggedId id() const { return parse(parse_id); }
  [[nodiscard]] IdSet ids() const;
  [[nodiscard]] Frame frame() const;
  [[nodiscard]] std::vector<std::uint8_t> bytes() const;
  // Like path(), but also adds a digest of the file to Source::files_read, so that a reload notices a changed file.
  [[nodiscard]] std::filesystem::path input_file() const;
  [[nodiscard]] std::filesystem::path path() const;
  [[nodiscard]] std::string file_text() const;

  // The items of a list, or this value alone.
  [[nodiscard]] std::vector<Value> each() const;
  // Like each(), but fails for an empty list.
  [[nodiscard]] std::vector<Value> some() const;
  // Keys and values of a map whose keys are the user's own names.
  [[nodiscard]] std::vector<std::pair<Value, Value>> entries() const;

 private:
  const YamlNode* node_;
  Source* source_;
};

// A map whose keys a shape declares. Unknown keys are reported; the letter case of a key does not matter.
class Fields {
 public:
  // `what` names the map in messages, such as "a udp port".
  Fields(const Value& value, const Shape& shape, std::string_view what);

  [[nodiscard]] const Value& value() const { return value_; }
  [[nodiscard]] std::optional<Value> find(std::string_view key) const;
  [[nodiscard]] bool has(std::string_view key) const { return find(key).has_value(); }
  // Fails if the key is missing.
  [[nodiscard]] Value operator[](std::string_view key) const;

  // If the key is present, calls `function` with its value. An error from `function` is recorded, and reading
  // continues.
  template <typename Function>
  void read(std::string_view key, Function function) const {
    if (const auto found = find(key)) found->attempt([&] { function(*found); });
  }
  void read_flag(std::string_view key, bool& target) const;
  void read_time(std::string_view key, Duration& target, Duration least = {}) const;
  template <typename Integer>
  void read_integer(std::string_view key, Integer& target, std::int64_t least, std::int64_t most) const {
    read(key, [&](const Value& found) { target = found.whole<Integer>(least, most); });
  }
  // If any error has been reported since this object was created, stops reading the map, without a further message.
  void stop_if_errors() const;

 private:
  Value value_;
  const Shape* shape_;
  std::vector<std::optional<Value>> values_;  // One for each key of the shape, in the same order.
  std::size_t errors_before_;
};

}  // namespace canroute
