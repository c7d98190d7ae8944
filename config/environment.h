// Substitutes environment variables in the values of a configuration.
//
// It works on the parsed tree, so a variable can never add a key or break the syntax, and errors keep their positions.
#pragma once

#include "config/yaml.h"

namespace canroute {

// Replaces ${NAME} and ${NAME:-default} with their values, and $${ with ${. Reports an error for a variable that is not
// set and has no default.
void substitute_environment(YamlDocument& document, Diagnostics& diagnostics);
// For a configuration without the key `environment`: warns about values that look as if they use a variable.
void warn_of_unsubstituted_variables(YamlDocument& document, Diagnostics& diagnostics);

}  // namespace canroute
