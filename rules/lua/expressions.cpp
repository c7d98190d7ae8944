#include "rules/lua/expressions.h"

#include <fmt/core.h>

#include <cmath>

#include "rules/lua/sandbox.h"
#include "rules/lua/signal_values.h"
#include "signals/markers.h"
#include "text/text.h"

namespace canroute {
namespace {

// An expression has no loops, so no realistic expression reaches these limits.
constexpr std::size_t kExpressionMemory = std::size_t{16} << 20U;
constexpr std::int64_t kExpressionBudget = 1'000'000;

constexpr std::array<std::string_view, 17> kFromMath = {"min",  "max",  "abs", "floor", "ceil", "sqrt",
                                                        "exp",  "log",  "sin", "cos",   "tan",  "asin",
                                                        "acos", "atan", "deg", "rad",   "pi"};
constexpr std::string_view kOwnFunctions = R"(
for name, value in pairs(math) do _ENV[name] = value end
function round(x) return x >= 0 and floor(x + 0.5) or ceil(x - 0.5) end
function clamp(x, low, high) return min(max(x, low), high) end)";

// Leaves the chunk's result on the stack.
void run_chunk(LuaSandbox& sandbox, std::string_view code) {
  lua_State* state = sandbox.state();
  if (luaL_loadbufferx(state, code.data(), code.size(), "=", "t") != LUA_OK) {
    const std::string problem = lua_tostring(state, -1);
    lua_pop(state, 1);
    throw BadInput(problem.substr(problem.find(' ') + 1));  // Without the line number.
  }
  if (!sandbox.call(0, kExpressionBudget)) throw BadInput(sandbox.error());
}

}  // namespace

// The compiled functions stay on Lua's stack, in the order of add(), because that is faster to access than a table.
LuaExpressions::LuaExpressions() : sandbox_(std::make_unique<LuaSandbox>(kExpressionMemory)) {
  run_chunk(*sandbox_, kOwnFunctions);
  lua_settop(sandbox_->state(), 0);
}

LuaExpressions::~LuaExpressions() = default;

const std::vector<std::string>& LuaExpressions::known_names() {
  static const std::vector<std::string> names = [] {
    std::vector<std::string> all = {"round", "clamp", "and", "or", "not", "true", "false", "nil"};
    for (const std::string_view name : kFromMath)
      all.insert(all.end(), {std::string(name), "math." + std::string(name)});
    return all;
  }();
  return names;
}

std::string LuaExpressions::input_name(std::size_t input) { return fmt::format("input{}", input + 1); }

std::size_t LuaExpressions::add(std::string_view code, std::size_t inputs) {
  constexpr int kRoomForCall = kMaxInputs + 8;
  lua_State* state = sandbox_->state();
  if (lua_checkstack(state, kRoomForCall) == 0) throw BadInput("this message has too many expressions");
  std::vector<std::string> parameters;
  for (std::size_t input = 0; input < inputs; ++input) parameters.push_back(input_name(input));
  run_chunk(*sandbox_, fmt::format("return function({}) return ({}\n) end", join(parameters), code));
  return static_cast<std::size_t>(lua_gettop(state));
}

std::optional<Encoded> LuaExpressions::evaluate(std::size_t expression, const LatestSignals& sources,
                                                std::span<const std::size_t> inputs, const Signal& target,
                                                const Conversion& conversion) {
  lua_State* state = sandbox_->state();
  lua_pushvalue(state, static_cast<int>(expression));
  bool has_upper_half = false;
  for (const std::size_t input : inputs) {
    const Signal& signal = sources[input]->source.signal;
    const std::uint64_t bits = sources[input]->reading.value().bits;
    has_upper_half = has_upper_half || (bits > INT64_MAX && is_unsigned_64(signal));
    push_signal_value(state, signal, bits);
  }
  if (!sandbox_->call(static_cast<int>(inputs.size()), kExpressionBudget)) {
    problem_ = nullptr;
    return std::nullopt;
  }
  std::optional<Encoded> result;
  const int type = lua_type(state, -1);
  if (type == LUA_TNUMBER) {
    const Number value = number_at(state, -1, has_upper_half);
    if (std::isfinite(value.real())) result = conversion.encode(value, target);
  } else if (type == LUA_TBOOLEAN) {
    result = conversion.encode(lua_toboolean(state, -1), target);
  } else if (type == LUA_TSTRING) {
    if (const auto bits = bits_of_name(target, lua_tostring(state, -1))) result = Encoded{*bits};
  }
  lua_pop(state, 1);
  if (!result)
    problem_ = type == LUA_TNUMBER ? "its result is not finite"
                                   : "its result is not a number, a boolean or one of the signal's value names";
  return result;
}

std::string LuaExpressions::problem() const { return problem_ != nullptr ? problem_ : sandbox_->error(); }

}  // namespace canroute
