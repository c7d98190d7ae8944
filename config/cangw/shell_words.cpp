#include "config/cangw/shell_words.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "text/pasted.h"

namespace canroute::cangw {
namespace {

constexpr std::size_t kMaxShellTokens = 500'000;
constexpr std::size_t kMaxQuoteDepth = 32;

bool is_one_of(char letter, std::string_view letters) { return letters.find(letter) != std::string_view::npos; }

class ShellLexer {
 public:
  ShellLexer(std::string_view script, std::size_t first_line) : rest_(script), line_(first_line) {}

  std::vector<ShellToken> run() {
    for (skip_blanks(); !rest_.empty(); skip_blanks()) {
      if (tokens_.size() + documents_.size() >= kMaxShellTokens)
        throw ScriptError(line_, fmt::format("a script may have at most {} words", kMaxShellTokens));
      if (rest_[0] == '#') {
        tokens_.push_back({Kind::kComment, line_, std::string(take(rest_.find('\n')))});
      } else if (!take_redirection() && !take_operator()) {
        tokens_.push_back(take_word_token());
      }
    }
    tokens_.push_back({Kind::kEnd, line_});
    return std::move(tokens_);
  }

 private:
  using Kind = ShellToken::Kind;

  std::string_view take(std::size_t size) {
    const std::string_view taken = rest_.substr(0, size);
    line_ += static_cast<std::size_t>(std::ranges::count(taken, '\n'));
    rest_.remove_prefix(taken.size());
    return taken;
  }

  void skip_blanks() {
    while (!rest_.empty() && (is_one_of(rest_[0], " \t") || rest_.starts_with("\\\n"))) take(rest_[0] == '\\' ? 2 : 1);
  }

  [[nodiscard]] bool at_process_substitution() const { return rest_.starts_with("<(") || rest_.starts_with(">("); }

  bool take_operator() {
    for (const std::string_view text : {"&&", "||", ";;&", ";;", ";&", "|&", ";", "&", "|", "(", ")", "\n"}) {
      if (!rest_.starts_with(text)) continue;
      tokens_.push_back({Kind::kOperator, line_, std::string(text)});
      take(text.size());
      if (text == "\n") take_documents();
      return true;
    }
    return false;
  }

  bool take_redirection() {
    const std::size_t digits = rest_.substr(0, 3).find_first_not_of("0123456789");
    if (digits == std::string_view::npos || at_process_substitution()) return false;
    for (const std::string_view text : {"<<<", "<<-", "<<", "&>>", "&>", ">>", ">&", "<&", ">|", "<>", ">", "<"}) {
      if (!rest_.substr(digits).starts_with(text) || (digits > 0 && text[0] == '&')) continue;
      take(digits + text.size());
      skip_blanks();
      ShellToken target = take_word_token();
      if (target.text.empty() && !target.is_quoted)
        throw ScriptError(line_, in_quotes(text) + " has no file name after it");
      target.kind = Kind::kText;
      if (text == "<<" || text == "<<-") {
        documents_.push_back({std::move(target.text), text == "<<-"});
      } else if (text == "<<<" || target.runs_command) {
        tokens_.push_back(std::move(target));
      }
      return true;
    }
    return false;
  }

  void take_documents() {
    for (const Document& document : std::exchange(documents_, {})) {
      const std::size_t first_line = line_ - 1;
      while (true) {
        if (rest_.empty())
          throw ScriptError(first_line, "no line " + in_quotes(document.end) + " ends this here-document");
        const std::size_t number = line_;
        const std::string_view text = take(rest_.find('\n'));
        take(1);
        if ((document.is_indented ? trim(text) : text) == document.end) break;
        if (tokens_.size() < kMaxShellTokens) tokens_.push_back({Kind::kText, number, std::string(text)});
      }
    }
  }

  ShellToken take_word_token() {
    ShellToken word{Kind::kWord, line_};
    if (at_process_substitution()) take_expansion(word, 0);
    while (!rest_.empty()) {
      const char letter = rest_[0];
      if (letter == '(' && word.text.ends_with('=')) {  // An array.
        word.text += take(1);
        take_until(')', word, 0);
      } else if (is_one_of(letter, " \t\n;&|()<>")) {
        break;
      } else if (!take_quoted(word, 0)) {
        word.expands = word.expands || is_one_of(letter, "*?[{");
        word.text += take(1);
      }
    }
    return word;
  }

  // Takes an escaped letter, a quoted text or an expansion, if one comes next.
  bool take_quoted(ShellToken& word, std::size_t depth) {
    if (rest_[0] == '\\') {
      const std::string_view escaped = take(2).substr(1);
      if (escaped != "\n") word.text += escaped;
      word.is_quoted = word.is_quoted || escaped != "\n";
    } else if (rest_[0] == '\'') {
      const std::size_t end = rest_.find('\'', 1);
      if (end == std::string_view::npos) throw ScriptError(line_, "the quote ' is never closed");
      word.text += take(end + 1).substr(1, end - 1);
      word.is_quoted = true;
    } else if (rest_[0] == '"') {
      take_double_quoted(word, depth);
    } else if (rest_[0] == '$' || rest_[0] == '`') {
      take_expansion(word, depth);
    } else {
      return false;
    }
    return true;
  }

  void take_double_quoted(ShellToken& word, std::size_t depth) {
    const std::size_t first_line = line_;
    word.is_quoted = true;
    for (take(1); !rest_.starts_with('"');) {
      if (rest_.empty()) throw ScriptError(first_line, "the quote \" is never closed");
      const bool is_escape = rest_[0] == '\\' && rest_.size() > 1 && is_one_of(rest_[1], "$`\"\\\n");
      if (is_escape || rest_[0] == '$' || rest_[0] == '`') {
        take_quoted(word, depth);
      } else {
        word.text += take(1);
      }
    }
    take(1);
  }

  void take_expansion(ShellToken& word, std::size_t depth) {
    word.expands = true;
    const bool is_backquote = rest_[0] == '`';
    word.text += take(1);
    if (is_backquote || rest_.starts_with('(')) word.runs_command = true;
    if (is_backquote) return take_until('`', word, depth + 1);
    if (!rest_.starts_with('(') && !rest_.starts_with('{')) return;
    const char closer = rest_[0] == '(' ? ')' : '}';
    word.text += take(1);
    take_until(closer, word, depth + 1);
  }

  void take_until(char closer, ShellToken& word, std::size_t depth) {
    const std::size_t first_line = line_;
    if (depth > kMaxQuoteDepth)
      throw ScriptError(line_, fmt::format("expansions nest more than {} deep", kMaxQuoteDepth));
    while (!rest_.starts_with(closer)) {
      if (rest_.empty()) throw ScriptError(first_line, fmt::format("a closing {} is missing", closer));
      if (take_quoted(word, depth)) continue;
      const bool opens = closer == ')' && rest_[0] == '(';
      word.text += take(1);
      if (opens) take_until(')', word, depth + 1);
    }
    word.text += take(1);
  }

  struct Document {
    std::string end;
    bool is_indented = false;
  };

  std::string_view rest_;
  std::size_t line_;
  std::vector<ShellToken> tokens_;
  std::vector<Document> documents_;  // Here-documents whose text begins on the next line.
};

}  // namespace

std::vector<ShellToken> shell_tokens(std::string_view script, std::size_t first_line) {
  const std::string plain = with_plain_spaces(without_colours(script));
  return ShellLexer(plain, first_line).run();
}

}  // namespace canroute::cangw
