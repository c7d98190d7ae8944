// Splits a shell script into words and operators, as sh does. Comments become tokens of their own, and redirections are
// removed.
#pragma once

#include <string>
#include <vector>

#include "text/text.h"

namespace canroute::cangw {

// A syntax error or an exceeded limit, which makes the whole script unreadable.
class ScriptError : public BadInput {
 public:
  ScriptError(std::size_t line_number, const std::string& cause) : BadInput(cause), line(line_number) {}
  std::size_t line;
};

struct ShellToken {
  // kText is a here-document, or the target of a redirection that runs a command.
  enum class Kind : std::uint8_t { kWord, kOperator, kComment, kText, kEnd };

  Kind kind = Kind::kEnd;
  std::size_t line = 0;
  std::string text;           // A word without its quotes, or an operator, which may be "\n".
  bool is_quoted = false;     // Some part is quoted, so the word cannot be a keyword.
  bool expands = false;       // The word has a variable, a command substitution or a glob pattern.
  bool runs_command = false;  // It has $(...) or the like.
};

// The last token is kEnd. Unlike sh, this treats no-break spaces, as copied from a web page, as spaces. Throws
// ScriptError.
std::vector<ShellToken> shell_tokens(std::string_view script, std::size_t first_line);

}  // namespace canroute::cangw
