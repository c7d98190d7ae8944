// Terminal output for the subcommands: data goes to standard output, and messages go to standard error.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "text/journal.h"

namespace canroute {

// These two throw std::runtime_error when the output cannot be written, as on a full disk.
void print(std::string_view text);
void flush_output();

void print_message(std::string_view text);
// Prints one line to standard error, with "canroute: " in front.
void print_notice(std::string_view message) noexcept;

// Formats a table whose columns are as wide as their content. `alignment` has an l (left) or r (right) for each column.
std::string table_text(const std::vector<std::vector<std::string>>& rows, std::string_view alignment);

class TerminalJournal final : public Journal {
 public:
  void write(Severity /*severity*/, std::string text) override { print_notice(text); }
};

}  // namespace canroute
