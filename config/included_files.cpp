#include "config/included_files.h"

#include <fmt/core.h>
#include <fnmatch.h>

#include "config/environment.h"
#include "config/files.h"

namespace canroute {
namespace {

constexpr std::array<std::string_view, 6> kSectionsOfSeveralFiles = {"ports",    "signals", "routes",
                                                                     "periodic", "isotp",   "tests"};

std::optional<Value> top_level_value(const YamlNode* root, std::string_view key, Source& source) {
  for (std::size_t i = 0; root != nullptr && i < root->keys.size(); ++i) {
    if (equals_ignoring_case(root->keys[i]->text, key)) return Value(*root->items[i], source);
  }
  return std::nullopt;
}

// Only the last part of the path may be a pattern. As in the shell, a pattern skips hidden files, such as an editor's
// temporary files.
std::vector<std::filesystem::path> files_named_by(const Value& pattern) {
  const std::filesystem::path path = pattern.path();
  if (path.filename().string().find_first_of("*?[") == std::string::npos) return {path};
  const std::filesystem::path folder = path.has_parent_path() ? path.parent_path() : ".";
  std::vector<std::filesystem::path> files;
  std::error_code error;
  for (std::filesystem::directory_iterator entry(folder, error);
       !error && entry != std::filesystem::directory_iterator(); entry.increment(error)) {
    const std::filesystem::path name = entry->path().filename();
    if (fnmatch(path.filename().c_str(), name.c_str(), FNM_PERIOD) == 0) files.push_back(path.parent_path() / name);
  }
  if (error) pattern.fail(fmt::format("cannot read the folder {}: {}", in_quotes(folder.string()), error.message()));
  std::ranges::sort(files);
  return files;
}

}  // namespace

IncludedFiles::IncludedFiles(const std::string& text, Source& source)
    : source_(source), paths_{source.diagnostics.file()}, bytes_(text.size()) {
  YamlDocument& main = documents_.emplace_back(text, source.diagnostics);
  if (main.root() == nullptr) throw ConfigError({}, "the file is empty; it needs 'ports' and 'routes'");
  if (const auto flag = top_level_value(main.root(), "environment", source)) uses_environment_ = flag->flag();
  merged_ = {.kind = YamlNode::Kind::kMap, .mark = main.root()->mark};
  root_ = top_level_value(main.root(), "include", source) ? &merged_ : main.root();
  add(main, 0);
}

// The content of an included file is merged before the content of the file that includes it.
void IncludedFiles::add(YamlDocument& document, std::size_t depth) {
  const std::size_t errors = source_.diagnostics.errors();
  if (uses_environment_ == true) substitute_environment(document, source_.diagnostics);
  if (!uses_environment_) warn_of_unsubstituted_variables(document, source_.diagnostics);
  // Stop if a variable is missing, because the unsubstituted value would only cause further errors.
  if (source_.diagnostics.errors() != errors) throw ConfigError({}, "");
  if (document.root() == nullptr || root_ != &merged_) return;

  const Value root(*document.root(), source_);
  if ((weight_ += root.node().weight) > YamlDocument::kMaxWeight)
    root.fail(fmt::format("the files together have more than {} YAML nodes", YamlDocument::kMaxWeight));
  if (!root.is_map()) root.fail("an included file has the keys of a configuration, such as 'ports' and 'routes'");
  for (const auto& [key, value] : root.entries()) {
    if (!key.is_word("include") || value.is_null()) continue;
    for (const Value& pattern : value.each()) include(pattern, depth + 1);
  }
  for (const auto& [key, value] : root.entries()) {
    if (depth > 0 && key.is_word("environment"))
      key.fail("'environment' belongs in the main file, where it applies to the included files too; move it there");
    if (!key.is_word("include") && !key.text().starts_with("x-")) merge(key.node(), value.node());
  }
}

void IncludedFiles::include(const Value& pattern, std::size_t depth) {
  if (depth > kMaxDepth) pattern.fail(fmt::format("files include each other more than {} levels deep", kMaxDepth));
  for (const std::filesystem::path& path : files_named_by(pattern)) {
    const std::string name = in_quotes(path.string());
    std::error_code unknown;
    if (std::ranges::any_of(paths_,
                            [&](const auto& other) { return std::filesystem::equivalent(other, path, unknown); }))
      pattern.fail(name + " is part of the configuration already; include each file once");
    if (paths_.size() == kMaxFiles) pattern.fail(fmt::format("a configuration has at most {} files", kMaxFiles));
    // Reading a pipe could block a reload forever.
    if (std::filesystem::exists(path, unknown) && !std::filesystem::is_regular_file(path, unknown))
      pattern.fail(name + " is not a regular file");
    paths_.push_back(path);
    const std::string text = pattern.here([&] { return read_text_file(path, kMaxConfigurationSize); });
    if ((bytes_ += text.size()) > kMaxConfigurationSize)
      pattern.fail(fmt::format("the files together are larger than {} MiB", kMaxConfigurationSize / kMebibyte));
    add(documents_.emplace_back(text, source_.diagnostics, source_.diagnostics.add_file(path)), depth);
  }
}

void IncludedFiles::refuse_repeat(const YamlNode& key, const YamlNode& first) const {
  throw ConfigError(key.mark, fmt::format("{} is already set on {}; remove one", in_quotes(key.text),
                                          source_.diagnostics.line_of(first.mark, key.mark)));
}

void IncludedFiles::merge(const YamlNode& key, const YamlNode& value) {
  const auto first = std::ranges::find_if(
      merged_.keys, [&](const YamlNode* one) { return equals_ignoring_case(one->text, key.text); });
  if (first == merged_.keys.end()) {
    merged_.keys.push_back(&key);
    merged_.items.push_back(&sections_.emplace_back(value));
    return;
  }
  YamlNode& section = sections_[static_cast<std::size_t>(first - merged_.keys.begin())];
  if (equals_ignoring_case(key.text, "version") && section.text == value.text) return;
  if (std::ranges::count(kSectionsOfSeveralFiles, to_lower(key.text)) == 0) refuse_repeat(key, **first);
  if (value.kind == YamlNode::Kind::kNull) return;
  if (section.kind == YamlNode::Kind::kNull) section = {.kind = value.kind, .mark = value.mark, .text = value.text};
  if (section.kind != value.kind || value.kind == YamlNode::Kind::kScalar) {
    throw ConfigError(value.mark,
                      fmt::format("{} has another form on {}; make both lists, or both 'name: value' pairs",
                                  in_quotes(key.text), source_.diagnostics.line_of(section.mark, key.mark)));
  }
  std::map<std::string_view, const YamlNode*> names;
  for (const YamlNode* name : section.keys) names.emplace(name->text, name);
  for (const YamlNode* name : value.keys) {
    if (const auto known = names.find(name->text); known != names.end()) refuse_repeat(*name, *known->second);
    section.keys.push_back(name);
  }
  section.items.insert(section.items.end(), value.items.begin(), value.items.end());
}

}  // namespace canroute
