// Recognises the formats of database that canroute does not read.
#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace canroute {

// If `text` is ARXML, KCD, SYM or EDS, says so, and how to come by a DBC file.
std::optional<std::string> other_database_advice(std::string_view text);

}  // namespace canroute
