// Analyzes a shell script without running it: lists its commands in order, and says for each whether it is certain to
// run. The script is assumed to succeed, so an error exit such as `|| exit 1` does not make later commands uncertain.
#pragma once

#include "config/cangw/shell_words.h"

namespace canroute::cangw {

// Where constructs are nested, the value that comes later in this list applies. kAtTheEnd is for traps and stop hooks.
enum class Runs : std::uint8_t { kCertainly, kMaybe, kAtTheEnd, kNever };

struct Certainty {
  Runs runs = Runs::kCertainly;
  std::string_view why;  // Such as "inside 'if'".

  [[nodiscard]] Certainty with(Certainty other) const { return other.runs > runs ? other : *this; }
};

struct ShellCommand {
  std::size_t line = 0;
  // The program and its arguments, without a prompt or a prefix such as sudo. Never empty.
  std::vector<ShellToken> words;
  Certainty certainty;
  bool is_piped = false;  // Its output is piped into another command.

  [[nodiscard]] std::string text() const;
  // The program's name without its directory, in lower case.
  [[nodiscard]] std::string program() const;
};

// A comment, or a line of a here-document, is returned as a command with one token of that kind. Throws ScriptError.
std::vector<ShellCommand> shell_commands(std::string_view script);

}  // namespace canroute::cangw
