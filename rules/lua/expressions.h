// The Lua expressions of one composed message, each compiled to a function of its inputs. One thread at a time.
#pragma once

#include <memory>

#include "signals/conversion.h"
#include "signals/latest.h"

namespace canroute {

class LuaSandbox;

class LuaExpressions {
 public:
  // A Lua function has at most 200 local variables.
  static constexpr std::size_t kMaxInputs = 128;

  LuaExpressions();
  ~LuaExpressions();

  // What an expression may name besides its inputs: functions such as "min" and "math.min", and a few constants.
  static const std::vector<std::string>& known_names();
  static std::string input_name(std::size_t input);
  // Returns the expression's number. Throws BadInput.
  std::size_t add(std::string_view code, std::size_t inputs);

  // Every input must have a reading. The expression may return a number, a boolean or one of the target's value names.
  // If it returns anything else, or a number that is not finite, the result is empty and problem() says why.
  std::optional<Encoded> evaluate(std::size_t expression, const LatestSignals& sources,
                                  std::span<const std::size_t> inputs, const Signal& target,
                                  const Conversion& conversion);
  [[nodiscard]] std::string problem() const;

 private:
  std::unique_ptr<LuaSandbox> sandbox_;
  const char* problem_ = nullptr;  // Null if Lua has raised an error.
};

}  // namespace canroute
