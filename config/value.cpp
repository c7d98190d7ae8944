#include "config/value.h"

#include <fmt/core.h>

#include <cmath>
#include <fstream>

#include "can/frame_text.h"
#include "config/files.h"
#include "gateway/plan.h"
#include "text/units.h"

namespace canroute {

std::string Value::place() const {
  return fmt::format("{}:{}", source_->diagnostics.file(node_->mark), node_->mark.line);
}

const std::string& Value::text() const {
  if (is_null()) fail("this needs a value");
  if (is_map() || is_list()) fail(fmt::format("this takes a single value, not a {}", is_map() ? "map" : "list"));
  return node_->text;
}

std::string Value::name() const {
  const auto allowed = [](unsigned char letter) {
    return std::isalnum(letter) != 0 || letter >= 0x80 || letter == '_' || letter == '-' || letter == '.';
  };
  if (text().empty() || text().size() > kMaxNameSize || !std::ranges::all_of(text(), allowed) ||
      printable(text()) != text()) {
    fail(fmt::format("{} is not a valid name; use up to {} letters, digits, '_', '-' and '.'", in_quotes(text()),
                     kMaxNameSize));
  }
  return text();
}

bool Value::flag() const {
  if (is_word("true") || is_word("yes") || is_word("on")) return true;
  if (is_word("false") || is_word("no") || is_word("off")) return false;
  fail(fmt::format("{} is neither true nor false", in_quotes(text())));
}

std::size_t Value::choice(const std::vector<std::string>& words) const {
  const auto found =
      std::ranges::find_if(words, [this](const std::string& word) { return equals_ignoring_case(word, text()); });
  if (found == words.end())
    fail(fmt::format("{} is not possible here{}", in_quotes(text()), suggestion(text(), words)));
  return static_cast<std::size_t>(found - words.begin());
}

std::int64_t Value::integer(std::int64_t least, std::int64_t most) const {
  const std::int64_t value = parse(parse_whole_number);
  if (value < least || value > most)
    fail(fmt::format("{} is out of range; write a number from {} to {}", text(), least, most));
  return value;
}

std::pair<std::uint32_t, std::uint32_t> Value::range(std::uint32_t least, std::uint32_t most) const {
  const auto ends = split(text(), '-');
  const std::int64_t first =
      ends.size() > 2 || ends.front().empty() ? -1 : here([&] { return parse_whole_number(ends.front()); });
  const std::int64_t last = first < 0 ? -1 : here([&] { return parse_whole_number(ends.back()); });
  if (first < least || last < first || last > most) {
    fail(fmt::format("{} is out of range; write a number or a rising range within {}-{}", in_quotes(text()), least,
                     most));
  }
  return {first, last};
}

double Value::number() const {
  if (const auto value = to_real(text())) return *value;
  if (text().find_first_of("xXbB") == std::string::npos) fail(fmt::format("{} is not a number", in_quotes(text())));
  return static_cast<double>(parse(parse_whole_number));
}

Duration Value::time(Duration least) const {
  const Duration value = parse(parse_duration);
  if (value < least) fail(fmt::format("{} is too short; write at least {}", text(), duration_text(least)));
  return value;
}

Duration Value::rate() const {
  const auto parts = split(text(), '/');
  const auto count = to_real(trim(parts.front()));
  if (parts.size() != 2 || !count || *count < 1e-3 || *count > 1e7 || trim(parts[1]).empty()) {
    fail(fmt::format("{} is not a rate; write it like 100/s or 1/20ms", in_quotes(text())));
  }
  const std::string_view per = trim(parts[1]);
  const Duration span =
      here([&] { return parse_duration((all_digits(per.substr(0, 1)) ? "" : "1") + std::string(per)); });
  const double interval = static_cast<double>(span.count()) / *count;
  if (interval < 100 || interval > static_cast<double>(Duration(24h).count()))
    fail("this rate is out of range; write a rate from 1/24h to 10000000/s");
  return Duration(std::llround(interval));
}

std::optional<Duration> Value::time_or_flag(Duration usual, Duration least) const {
  if (text().find_first_of("0123456789") != std::string::npos) return time(least);
  return flag() ? std::optional(usual) : std::nullopt;
}

std::uint64_t Value::size(std::uint64_t least, std::uint64_t most) const {
  const std::uint64_t value = parse(parse_size);
  if (value < least || value > most)
    fail(fmt::format("{} is out of range; write from {}KiB to {}MiB", text(), least >> 10U, most >> 20U));
  return value;
}

IdSet Value::ids() const {
  IdSet set;
  for (const Value& item : some()) item.attempt([&] { set.add(IdSet::parse(item.text())); });
  return set;
}

Frame Value::frame() const {
  const Frame value = parse(parse_frame);
  if (value.error) fail("this is an error frame, which cannot be sent; the largest id is 1FFFFFFF");
  return value;
}

std::vector<std::uint8_t> Value::bytes() const {
  std::vector<std::uint8_t> result;
  if (is_list()) {
    for (const Value& item : each()) result.push_back(item.whole<std::uint8_t>(0, 255));
    return result;
  }
  std::string_view rest = text();
  for (std::string_view word = take_word(rest); !word.empty(); word = take_word(rest)) {
    if (equals_ignoring_case(word.substr(0, 2), "0x")) word.remove_prefix(2);
    result.resize(result.size() + word.size() / 2);
    if (!read_hex(word, std::span(result).last(word.size() / 2))) {
      fail(fmt::format("{} is not bytes; write two hex digits each, like \"FF 00\"", in_quotes(text())));
    }
  }
  return result;
}

std::filesystem::path Value::path() const {
  if (text().empty() || text() == "-") fail("this needs the name of a file");
  if (node_->mark.file == 0) return source_->folder / text();
  return std::filesystem::path(source_->diagnostics.file(node_->mark)).parent_path() / text();
}

std::filesystem::path Value::input_file() const {
  std::filesystem::path file = path();
  std::error_code missing;
  // Reading a pipe could block a reload forever.
  const auto status = std::filesystem::status(file, missing);
  if (!missing && !std::filesystem::is_regular_file(status))
    fail(fmt::format("{} is not a regular file", in_quotes(file.string())));
  std::ifstream stream(file, std::ios::binary);
  std::size_t digest = 0;
  std::string chunk(65536, '\0');
  for (std::size_t total = 0; total <= kMaxDatabaseSize && stream.read(chunk.data(), std::ssize(chunk)).gcount() > 0;
       total += chunk.size()) {
    digest = digest * 31 + std::hash<std::string_view>()({chunk.data(), static_cast<std::size_t>(stream.gcount())});
  }
  source_->files_read += fmt::format("{}/{};", digest, std::filesystem::file_size(file, missing));
  return file;
}

std::string Value::file_text() const {
  return here([this] { return read_text_file(input_file(), kMaxScriptSize); });
}

std::vector<Value> Value::each() const {
  if (!is_list()) return {*this};
  std::vector<Value> result;
  result.reserve(node_->items.size());
  for (const YamlNode* item : node_->items) result.emplace_back(*item, *source_);
  return result;
}

std::vector<Value> Value::some() const {
  if (is_list() && node_->items.empty()) fail("this list is empty; add an item, or remove the key");
  return each();
}

std::vector<std::pair<Value, Value>> Value::entries() const {
  if (!is_map())
    fail(is_list() ? "this takes 'name: value' pairs, not a list; remove the dashes"
                   : "this takes 'name: value' pairs");
  std::vector<std::pair<Value, Value>> result;
  result.reserve(node_->keys.size());
  for (std::size_t i = 0; i < node_->keys.size(); ++i) {
    result.emplace_back(Value(*node_->keys[i], *source_), Value(*node_->items[i], *source_));
  }
  return result;
}

Fields::Fields(const Value& value, const Shape& shape, std::string_view what)
    : value_(value), shape_(&shape), values_(shape.keys.size()), errors_before_(value.source().diagnostics.errors()) {
  std::vector<std::string> names;
  const auto key_names = [&]() -> const std::vector<std::string>& {
    for (std::size_t i = names.size(); i < shape.keys.size(); ++i) names.emplace_back(shape.keys[i].name);
    return names;
  };
  if (!value.is_map())
    value.fail(fmt::format("{} is written as 'key: value' pairs, with keys from: {}", what, join(key_names())));
  for (const auto& entry : value.entries()) {
    const Value& key = entry.first;
    const auto known =
        std::ranges::find_if(shape.keys, [&](const Key& declared) { return key.is_word(declared.name); });
    key.attempt([&] {
      if (key.text().starts_with("x-") && &shape == &configuration_shape()) return;
      if (known == shape.keys.end()) {
        const bool lacks_blank = key.text().find(':') != std::string::npos;
        key.fail(fmt::format("unknown key {} in {}{}", in_quotes(key.text()), what,
                             lacks_blank ? "; put a space after the colon" : suggestion(key.text(), key_names())));
      }
      auto& slot = values_[static_cast<std::size_t>(known - shape.keys.begin())];
      if (slot) key.fail(fmt::format("duplicate key {}: keys ignore letter case; remove one", in_quotes(key.text())));
      slot = entry.second;
    });
  }
  for (std::size_t i = 0; i < shape.keys.size(); ++i) {
    if (!shape.keys[i].required || values_[i]) continue;
    stop_if_errors();  // If there was an unknown key, it is probably a misspelling of this key.
    value.fail(fmt::format("{} needs '{}': {}", what, shape.keys[i].name, shape.keys[i].help));
  }
}

std::optional<Value> Fields::find(std::string_view key) const {
  const auto declared = std::ranges::find(shape_->keys, key, &Key::name);
  if (declared == shape_->keys.end()) throw std::logic_error(fmt::format("the key '{}' is read but not declared", key));
  return values_[static_cast<std::size_t>(declared - shape_->keys.begin())];
}

Value Fields::operator[](std::string_view key) const {
  const auto found = find(key);
  if (!found) value_.fail(fmt::format("this needs '{}'", key));
  return *found;
}

void Fields::read_flag(std::string_view key, bool& target) const {
  read(key, [&](const Value& found) { target = found.flag(); });
}

void Fields::read_time(std::string_view key, Duration& target, Duration least) const {
  read(key, [&](const Value& found) { target = found.time(least); });
}

void Fields::stop_if_errors() const {
  if (value_.source().diagnostics.errors() != errors_before_) value_.fail("");
}

}  // namespace canroute
