#include "signals/dbc_statements.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <limits>

#include "text/text.h"

namespace canroute {
namespace {

bool starts_statement(std::string_view text) {
  constexpr std::array<std::string_view, 12> kKeywords = {"BO_",     "SG_",         "CM_",          "BA_",
                                                          "BA_DEF_", "BA_DEF_DEF_", "VAL_",         "VAL_TABLE_",
                                                          "EV_",     "SG_MUL_VAL_", "SIG_VALTYPE_", "BO_TX_BU_"};
  text = text.substr(0, 64);
  const std::string_view first = take_word(text);
  return std::ranges::any_of(kKeywords,
                             [first](std::string_view keyword) { return equals_ignoring_case(first, keyword); });
}

}  // namespace

char DbcStatement::peek() {
  rest_ = trim(rest_);
  return rest_.empty() ? ';' : rest_.front();
}

bool DbcStatement::accept(char mark) {
  if (peek() != mark || rest_.empty()) return false;
  rest_.remove_prefix(1);
  return true;
}

void DbcStatement::expect(char mark) {
  if (!accept(mark)) fail(fmt::format("'{}'", mark), rest_);
}

std::string_view DbcStatement::word() {
  peek();
  const std::string_view text = rest_.substr(0, rest_.find_first_of(" \t\n:;|@()[],\""));
  rest_.remove_prefix(text.size());
  return text;
}

std::string_view DbcStatement::name(std::string_view what) {
  const std::string_view text = word();
  if (text.empty()) fail(what, rest_);
  return text;
}

std::uint64_t DbcStatement::whole(std::string_view what) {
  const std::string_view text = name(what);
  if (const auto value = to_integer<std::uint64_t>(text)) return *value;
  if (const auto value = to_integer<std::int64_t>(text)) return static_cast<std::uint64_t>(*value);
  fail(what, text);
}

double DbcStatement::real(std::string_view what) {
  const std::string_view text = name(what);
  if (const auto value = to_real(text)) return *value;
  // Editors round the largest double up to 1.79769313486232E+308, which overflows.
  if (text.ends_with("+308") || text.ends_with("+309")) {
    return text.starts_with('-') ? std::numeric_limits<double>::lowest() : std::numeric_limits<double>::max();
  }
  fail(what, text);
}

std::string DbcStatement::string() {
  expect('"');
  std::string text;
  for (; !rest_.empty() && rest_.front() != '"'; rest_.remove_prefix(1)) {
    if (rest_.starts_with("\\\"")) rest_.remove_prefix(1);
    text += rest_.front();
  }
  expect('"');
  return text;
}

void DbcStatement::fail(std::string_view what, std::string_view found) {
  throw BadInput(fmt::format("expected {}, found {}", what, found.empty() ? "the end of the line" : in_quotes(found)));
}

// A statement ends at a semicolon, or at a line that starts another statement. Real files omit semicolons and closing
// quotes, so such a line ends a statement even inside quotes. The exception is a comment (CM_), whose text may quote
// DBC lines.
std::optional<DbcStatement> DbcStatements::next() {
  const auto skip = [this](std::size_t count) {
    const std::string_view passed = rest_.substr(0, count);
    line_ += static_cast<std::size_t>(std::ranges::count(passed, '\n'));
    rest_.remove_prefix(passed.size());
  };
  skip(rest_.find_first_not_of(" \t\n;"));
  if (rest_.empty()) return std::nullopt;
  const bool is_comment = equals_ignoring_case(rest_.substr(0, 3), "CM_");
  const bool is_remark = rest_.starts_with("//");
  bool quoted = false;
  std::size_t end = 0;
  for (; end < rest_.size(); ++end) {
    const char letter = rest_[end];
    if (letter == '"' && !is_remark && (end == 0 || rest_[end - 1] != '\\')) quoted = !quoted;
    if (letter == ';' && !quoted && !is_remark) break;
    if (letter != '\n') continue;
    const bool closed = rest_.substr(0, end).ends_with("\";");
    if (is_remark || (starts_statement(rest_.substr(end)) && (!quoted || !is_comment || closed))) break;
  }
  const DbcStatement statement(rest_.substr(0, end), line_);
  skip(end);
  return statement;
}

}  // namespace canroute
