// Recognises the database formats that canroute does not read, in order to give a helpful error.
#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace canroute {

// If `text` is ARXML, KCD, SYM or EDS, returns a message that says so and explains how to get a DBC file.
std::optional<std::string> other_database_advice(std::string_view text);

}  // namespace canroute
