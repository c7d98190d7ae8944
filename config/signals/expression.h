// Prepares a composed signal's expression for Lua: checks every name in it, and replaces each port.Message.Signal with
// a parameter. The names are not valid Lua as they stand, since a port's name can hold a hyphen.
#pragma once

#include "config/signals/sources.h"

namespace canroute {

struct Expression {
  std::string code;
  std::vector<SignalSource> inputs;  // In the order of the code's parameters.
  bool is_one_signal = false;
};

// Throws ConfigError with the column of the fault.
Expression read_expression(const Value& value, const Plan& plan, const Signal& target);
// Replaces the parameter names in a Lua error message with the signal names that the user wrote.
std::string with_signal_names(std::string message, const Expression& expression);

}  // namespace canroute
