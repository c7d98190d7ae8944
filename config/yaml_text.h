// Formats text as YAML, for the commands that generate a configuration.
#pragma once

#include <string>
#include <string_view>

namespace canroute {

// The text as a YAML scalar: plain if that is safe even inside brackets, else quoted.
std::string yaml_scalar(std::string_view text);
// Turns the text into a valid port name: shortens it, and replaces each character that is not allowed with '_'.
std::string as_port_name(std::string_view text);

}  // namespace canroute
