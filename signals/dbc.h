// Reads the text of a DBC file. Real files are untidy, so a flaw is kept with the signal it concerns and the rest
// loads.
#pragma once

#include <string_view>
#include <vector>

#include "signals/database.h"

namespace canroute {

struct DbcFile {
  struct Skipped {
    std::size_t line;
    std::string cause;
  };
  std::vector<Message> messages;
  std::vector<Skipped> skipped;  // Statements that could not be read.
};

// Throws BadInput only for text that is no DBC at all, or past the limits.
DbcFile parse_dbc(std::string_view text);

}  // namespace canroute
