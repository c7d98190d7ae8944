// Parses a DBC file. Real files often contain errors, so an error is recorded with the signal that it affects, and the
// rest of the file still loads.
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

// Throws BadInput only if the text is not a DBC file at all, or exceeds a limit.
DbcFile parse_dbc(std::string_view text);

}  // namespace canroute
