#include "config/yaml.h"

#include <fmt/core.h>
#include <yaml-cpp/eventhandler.h>
#include <yaml-cpp/exceptions.h>
#include <yaml-cpp/parser.h>

#include <algorithm>
#include <map>
#include <sstream>
#include <utility>

#include "text/text.h"

namespace canroute {
namespace {

Mark mark_of(const YAML::Mark& mark) { return {std::max(mark.line, 0) + 1, std::max(mark.column, 0) + 1}; }

// Builds our own tree from yaml-cpp's events, because its tree neither reports duplicate keys nor supports merge keys.
class TreeBuilder final : public YAML::EventHandler {
 public:
  TreeBuilder(std::deque<YamlNode>& nodes, Diagnostics& diagnostics, std::size_t file)
      : nodes_(nodes), diagnostics_(diagnostics), file_(file) {}
  [[nodiscard]] const YamlNode* root() const { return root_; }

  void OnDocumentStart(const YAML::Mark& /*mark*/) override { root_ = nullptr; }
  void OnDocumentEnd() override {}
  void OnNull(const YAML::Mark& mark, YAML::anchor_t anchor) override {
    YamlNode& node = make(YamlNode::Kind::kNull, mark);
    // yaml-cpp puts a missing value at the next token, which is often on another line. Use the key's position.
    if (!open_.empty() && open_.back().key != nullptr) node.mark = open_.back().key->mark;
    add(node, anchor);
  }
  void OnAlias(const YAML::Mark& mark, YAML::anchor_t anchor) override {
    if (!anchors_.contains(anchor)) throw ConfigError(mark_of(mark), "this alias names a node that contains it");
    add(*anchors_[anchor], YAML::NullAnchor);
  }
  void OnScalar(const YAML::Mark& mark, const std::string& tag, YAML::anchor_t anchor,
                const std::string& value) override {
    if (tag.size() > 1 && tag[0] == '!')
      throw ConfigError(mark_of(mark), "YAML reads '!' as a tag; to negate, write 'not: {id: ...}'");
    YamlNode& node = make(YamlNode::Kind::kScalar, mark);
    node.text = value;
    node.quoted = tag != "?";
    node.weight += value.size() / 16;
    add(node, anchor);
  }
  void OnSequenceStart(const YAML::Mark& mark, const std::string& /*tag*/, YAML::anchor_t anchor,
                       YAML::EmitterStyle::value /*style*/) override {
    begin(YamlNode::Kind::kList, mark, anchor);
  }
  void OnMapStart(const YAML::Mark& mark, const std::string& /*tag*/, YAML::anchor_t anchor,
                  YAML::EmitterStyle::value /*style*/) override {
    begin(YamlNode::Kind::kMap, mark, anchor);
  }
  void OnSequenceEnd() override { end(); }
  void OnMapEnd() override { end(); }

 private:
  struct Open {
    YamlNode* node;
    YAML::anchor_t anchor;
    const YamlNode* key = nullptr;
    std::map<std::string_view, Mark> seen;
    std::vector<const YamlNode*> merged;
  };

  YamlNode& make(YamlNode::Kind kind, const YAML::Mark& mark) {
    YamlNode& node = nodes_.emplace_back(YamlNode{kind, mark_of(mark)});
    node.mark.file = file_;
    return node;
  }

  void begin(YamlNode::Kind kind, const YAML::Mark& mark, YAML::anchor_t anchor) {
    open_.push_back({&make(kind, mark), anchor});
    check_limits(*open_.back().node);
  }

  void end() {
    Open done = std::move(open_.back());
    open_.pop_back();
    for (const YamlNode* source : done.merged) {
      for (std::size_t i = 0; i < source->keys.size(); ++i) {
        if (!done.seen.emplace(source->keys[i]->text, source->keys[i]->mark).second) continue;
        done.node->keys.push_back(source->keys[i]);
        done.node->items.push_back(source->items[i]);
      }
    }
    add(*done.node, done.anchor);
  }

  void check_limits(const YamlNode& node) const {
    if (open_.size() + node.height > YamlDocument::kMaxDepth) {
      throw ConfigError(node.mark, fmt::format("this is nested more than {} levels deep", YamlDocument::kMaxDepth));
    }
    if (node.weight > YamlDocument::kMaxWeight) {
      throw ConfigError(node.mark, fmt::format("this has more than {} nodes once its aliases are expanded",
                                               YamlDocument::kMaxWeight));
    }
  }

  void add(const YamlNode& node, YAML::anchor_t anchor) {
    if (anchor != YAML::NullAnchor) anchors_[anchor] = &node;
    check_limits(node);
    if (open_.empty()) {
      root_ = &node;
      return;
    }
    Open& parent = open_.back();
    parent.node->weight += node.weight;
    parent.node->height = std::max(parent.node->height, node.height + 1);
    if (parent.node->weight > YamlDocument::kMaxWeight) check_limits(*parent.node);
    if (parent.node->kind == YamlNode::Kind::kList) return parent.node->items.push_back(&node);
    if (parent.key != nullptr) return add_entry(parent, *std::exchange(parent.key, nullptr), node);
    if (node.kind != YamlNode::Kind::kScalar)
      throw ConfigError(node.mark, "a key must be a word; put the value in quotes if it has [, { or ?");
    parent.key = &node;
  }

  void add_entry(Open& map, const YamlNode& key, const YamlNode& value) {
    if (key.text == "<<" && !key.quoted) {
      for (const YamlNode* source : value.kind == YamlNode::Kind::kList ? value.items : std::vector{&value}) {
        if (source->kind != YamlNode::Kind::kMap)
          throw ConfigError(key.mark, "'<<' merges maps; give it an alias of a map, like *defaults");
        map.merged.push_back(source);
      }
    } else if (const auto [first, is_new] = map.seen.emplace(key.text, key.mark); is_new) {
      map.node->keys.push_back(&key);
      map.node->items.push_back(&value);
    } else {
      diagnostics_.error(key.mark, fmt::format("duplicate key {}: it is already set on line {}; remove one",
                                               in_quotes(key.text), first->second.line));
    }
  }

  std::deque<YamlNode>& nodes_;
  Diagnostics& diagnostics_;
  std::size_t file_;
  std::vector<Open> open_;
  std::map<YAML::anchor_t, const YamlNode*> anchors_;
  const YamlNode* root_ = nullptr;
};

std::string syntax_advice(std::string_view line) {
  if (line.find("\u00A0") != std::string_view::npos)
    return "this line has a no-break space; replace it with a plain one";
  if (line.starts_with("```")) return "remove the Markdown fence";
  if (line.find("${") != std::string_view::npos) return "between { } or [ ], put a value with ${NAME} in quotes";
  if (line.find("??") != std::string_view::npos) return "put a data pattern in quotes";
  if (line.find("]:") != std::string_view::npos) return "put an IPv6 address in quotes";
  return "check the indentation, and that each bracket and quote is closed";
}

// Rejects NUL bytes, and tabs or no-break spaces in the indentation. yaml-cpp accepts some of these, and they would
// show up later as a confusing unknown key.
void check_characters(const std::vector<std::string_view>& lines) {
  // The indent of the line that opened a block scalar, whose text is not YAML.
  std::size_t block_indent = std::string_view::npos;
  for (std::size_t i = 0; i < lines.size(); ++i) {
    const std::string_view line = lines[i];
    const std::size_t indent = std::min(line.find_first_not_of(' '), line.size());
    const auto fail = [&](std::size_t column, const char* message) {
      throw ConfigError({static_cast<int>(i + 1), static_cast<int>(column + 1)}, message);
    };
    if (const std::size_t zero = line.find('\0'); zero != std::string_view::npos) fail(zero, "this is not a text file");
    if (trim(line).empty() || (block_indent != std::string_view::npos && indent > block_indent)) continue;
    const std::string_view code = trim(line.substr(0, std::min(line.find(" #"), line.size())));
    block_indent = code.ends_with('|') || code.ends_with("|-") || code.ends_with('>') ? indent : std::string_view::npos;
    if (code.starts_with('#')) continue;
    if (line[indent] == '\t') fail(indent, "YAML does not allow a tab here; indent with spaces");
    if (line.substr(indent).starts_with("\u00A0")) fail(indent, "this is a no-break space; indent with plain spaces");
  }
}

// Rejects extreme nesting early. yaml-cpp scans all the opening brackets before it reports the first, which is slow.
void check_brackets(const std::string& text) {
  constexpr int kFarTooDeep = 5000;
  Mark mark;
  int depth = 0;
  for (const char letter : text) {
    depth += letter == '[' || letter == '{' ? 1 : (letter == ']' || letter == '}' ? -1 : 0);
    depth = std::max(depth, 0);
    if (depth > kFarTooDeep)
      throw ConfigError(mark, fmt::format("this is nested more than {} levels deep", YamlDocument::kMaxDepth));
    mark = letter == '\n' ? Mark{mark.line + 1, 1} : Mark{mark.line, mark.column + 1};
  }
}

}  // namespace

std::string YamlNode::canonical() const {
  if (kind == Kind::kScalar) return fmt::format("{}{}{}", text.size(), quoted ? '"' : ':', text);
  std::vector<std::string> parts;
  for (std::size_t i = 0; i < items.size(); ++i)
    parts.push_back((keys.empty() ? "" : keys[i]->canonical()) + items[i]->canonical());
  if (kind == Kind::kMap) std::ranges::sort(parts);
  return fmt::format("{}({})", static_cast<int>(kind), join(parts, ""));
}

YamlDocument::YamlDocument(const std::string& text, Diagnostics& diagnostics, std::size_t file) {
  try {
    parse(text, diagnostics, file);
  } catch (ConfigError& error) {
    error.mark.file = file;
    throw;
  }
}

void YamlDocument::parse(const std::string& text, Diagnostics& diagnostics, std::size_t file) {
  const auto lines = split(text, '\n');
  check_characters(lines);
  check_brackets(text);
  TreeBuilder builder(nodes_, diagnostics, file);
  std::istringstream stream(text);
  try {
    YAML::Parser parser(stream);
    // An empty document after the real document is only a trailing "---". The count is limited because yaml-cpp yields
    // empty documents endlessly after a stray comma.
    for (int count = 0; count < 8 && parser.HandleNextDocument(builder); ++count) {
      const YamlNode* document = builder.root();
      if (document == nullptr || document->kind == YamlNode::Kind::kNull) continue;
      if (root_ != nullptr)
        throw ConfigError(document->mark,
                          "a second YAML document starts here; check the indentation, and remove any '---'");
      root_ = document;
    }
  } catch (const YAML::Exception& error) {
    const Mark mark = mark_of(error.mark);
    const std::string_view line = lines[std::min<std::size_t>(static_cast<std::size_t>(mark.line), lines.size()) - 1];
    throw ConfigError(mark, fmt::format("this is not valid YAML ({}); {}", error.msg, syntax_advice(line)));
  }
}

}  // namespace canroute
