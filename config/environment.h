// Puts environment variables into the values of a configuration.
//
// It works on the parsed tree, so a variable can never add a key or break the syntax, and every mark stays right.
#pragma once

#include "config/yaml.h"

namespace canroute {

// Replaces ${NAME} and ${NAME:-default}, and $${ by ${. Reports a variable that has neither a value nor a default.
void substitute_environment(YamlDocument& document, Diagnostics& diagnostics);
// For a file that has not asked for that.
void warn_of_unused_variables(YamlDocument& document, Diagnostics& diagnostics);

}  // namespace canroute
