// For the commands that write a configuration.
#pragma once

#include <string>
#include <string_view>

namespace canroute {

// The text as a YAML scalar: plain if that is safe even inside brackets, else quoted.
std::string yaml_scalar(std::string_view text);
// The text with all that a port's name cannot hold replaced.
std::string as_port_name(std::string_view text);

}  // namespace canroute
