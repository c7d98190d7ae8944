// Follows a shell script without running it: lists its commands in order, each with whether it is certain to run.
// The script is taken to succeed, so a way out such as `|| exit 1` makes nothing behind it uncertain.
#pragma once

#include "config/cangw/shell_words.h"

namespace canroute::cangw {

// Inside one another, the later of two holds.
enum class Runs : std::uint8_t { kCertainly, kMaybe, kAtTheEnd, kNever };

struct Certainty {
  Runs runs = Runs::kCertainly;
  std::string_view why;  // Such as "inside 'if'".

  [[nodiscard]] Certainty with(Certainty other) const { return other.runs > runs ? other : *this; }
};

struct ShellCommand {
  std::size_t line = 0;
  std::vector<ShellToken> words;  // From the program on: without a prompt, sudo or the like. Never empty.
  Certainty certainty;
  bool is_piped = false;  // Into another command.

  [[nodiscard]] std::string text() const;
  // Without its folder, in lower case.
  [[nodiscard]] std::string program() const;
};

// A comment or a line of a here-document is a command of one word of that kind. Throws ScriptError.
std::vector<ShellCommand> shell_commands(std::string_view script);

}  // namespace canroute::cangw
