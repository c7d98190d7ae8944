// Cuts a shell script into words and operators, as sh does. Comments and redirections are taken out.
#pragma once

#include <string>
#include <vector>

#include "text/text.h"

namespace canroute::cangw {

// The script as a whole cannot be read.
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
  std::string text;        // A word without its quotes, or an operator, which may be "\n".
  bool is_quoted = false;  // Even in part, so that it is no keyword.
  bool expands = false;  // The shell would put something else in its place: it has a variable, a command or a pattern.
  bool runs_command = false;  // It has $(...) or the like.
};

// The last token is kEnd. Unlike sh, this takes the no-break spaces of a web page for blanks. Throws ScriptError.
std::vector<ShellToken> shell_tokens(std::string_view script, std::size_t first_line);

}  // namespace canroute::cangw
