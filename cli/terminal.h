// What the subcommands share for talking to the user: data goes to standard output, messages to standard error.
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
// One line, with the program's name in front.
void complain(std::string_view message) noexcept;

// Columns as wide as their content. `alignment` has an l or an r for each.
std::string table_text(const std::vector<std::vector<std::string>>& rows, std::string_view alignment);

class TerminalJournal final : public Journal {
 public:
  void write(Severity /*severity*/, std::string text) override { complain(text); }
};

}  // namespace canroute
