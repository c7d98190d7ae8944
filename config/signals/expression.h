// Prepares a composed signal's expression for Lua: checks every name in it, and replaces each port.Message.Signal with
// a parameter. The names are not valid Lua as they stand, since a port's name can hold a hyphen.
#pragma once

#include "config/signals/sources.h"

namespace canroute {

struct Expression {
  std::string code;
  std::vector<SignalSource> inputs;  // As the code's parameters.
  bool is_one_signal = false;
};

// Throws ConfigError with the column of the fault.
Expression read_expression(const Value& value, const Plan& plan, const Signal& target);
// For a message from Lua about the code: puts the inputs' names back.
std::string with_signal_names(std::string message, const Expression& expression);

}  // namespace canroute
