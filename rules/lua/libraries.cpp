// The sandboxed versions of Lua's standard libraries. The count hook sees only the interpreter's own instructions, so
// every library function that could run for long is either removed or charged to the instruction budget here.
#include <algorithm>
#include <array>
#include <cmath>
#include <string_view>

#include "rules/lua/sandbox.h"
#include "rules/lua/table_order.h"

namespace canroute {
namespace {

// Lua runs finalizers with hooks disabled, so finalizers are forbidden. After an error raised by the hook, Lua also
// leaves hooks disabled in a message handler and in a coroutine. So xpcall runs its handler after unwinding, and each
// coroutine catches and rethrows its own errors.
constexpr std::string_view kPrelude = R"(
  local pcall, error, type, rawget, raw_setmetatable = pcall, error, type, rawget, setmetatable
  local create, wrap = coroutine.create, coroutine.wrap
  dofile, loadfile, load, collectgarbage, warn, string.dump = nil
  function setmetatable(object, meta)
    if type(meta) == "table" and rawget(meta, "__gc") ~= nil then error("finalizers (__gc) are not available", 2) end
    return raw_setmetatable(object, meta)
  end
  local function handle(handler, ok, ...)
    if ok then return true, ... end
    return false, handler((...))
  end
  function xpcall(body, handler, ...) return handle(handler, pcall(body, ...)) end
  local function rethrow(ok, ...)
    if ok then return ... end
    error((...), 0)
  end
  local function guarded(body) return function(...) return rethrow(pcall(body, ...)) end end
  function coroutine.create(body) return create(guarded(body)) end
  function coroutine.wrap(body) return wrap(guarded(body)) end
  local randomseed = math.randomseed
  function math.randomseed(seed, ...) return randomseed(seed or 0, ...) end
  math.randomseed()
)";

double length_of(lua_State* state, int argument) {
  // A __len metamethod could report a small length here and a large one to the table function.
  if (lua_istable(state, argument) && luaL_getmetafield(state, argument, "__len") != LUA_TNIL) {
    luaL_error(state, "table functions do not take a table with __len");
  }
  return static_cast<double>(lua_rawlen(state, argument));
}

// An upper bound on the steps of Lua's backtracking matcher: the number of ways to split the subject among the
// pattern's repetitions.
double pattern_cost(lua_State* state, bool anchor_counts) {
  constexpr double kStepsPerInstruction = 32;
  std::size_t subject_size = 0;
  std::size_t pattern_size = 0;
  luaL_checklstring(state, 1, &subject_size);
  const char* start = luaL_checklstring(state, 2, &pattern_size);
  const std::string_view pattern(start, pattern_size);
  int repetitions = anchor_counts && pattern.starts_with('^') ? 0 : 1;
  double steps = 1 + static_cast<double>(pattern.size()) / 8;
  bool in_set = false;
  for (std::size_t i = 0; i < pattern.size(); ++i) {
    const char letter = pattern[i];
    if (letter == '%') {
      const char escaped = ++i < pattern.size() ? pattern[i] : ' ';
      if (!in_set && (escaped == 'b' || (escaped >= '1' && escaped <= '9'))) ++repetitions;
      if (!in_set && escaped == 'b') i += 2;
    } else if (in_set || letter == '[') {
      in_set = letter != ']';
    } else if (letter == '?') {
      steps *= 2;
    } else if (letter == '*' || letter == '+' || letter == '-') {
      ++repetitions;
    }
  }
  for (int i = 1; i <= repetitions; ++i) steps *= (static_cast<double>(subject_size) + i) / i;
  return steps / kStepsPerInstruction;
}

double match_cost(lua_State* state) { return pattern_cost(state, true); }
double gmatch_cost(lua_State* state) { return pattern_cost(state, false); }
double find_cost(lua_State* state) {
  if (lua_toboolean(state, 4) == 0) return match_cost(state);
  return static_cast<double>(lua_rawlen(state, 1)) * static_cast<double>(lua_rawlen(state, 2)) / 256;
}
// gsub scans the replacement string for each match, even if that adds nothing to the result.
double gsub_cost(lua_State* state) {
  const double replacement = lua_type(state, 3) == LUA_TSTRING ? static_cast<double>(lua_rawlen(state, 3)) : 0;
  return match_cost(state) + static_cast<double>(lua_rawlen(state, 1)) * replacement / 32;
}
double rep_cost(lua_State* state) { return lua_tonumber(state, 2) / 4; }
double range_cost(lua_State* state) { return lua_tonumber(state, 3) - lua_tonumber(state, 2); }
double concat_cost(lua_State* state) { return luaL_optnumber(state, 4, length_of(state, 1)) - lua_tonumber(state, 3); }
double insert_cost(lua_State* state) { return lua_gettop(state) > 2 ? length_of(state, 1) : 0; }
double remove_cost(lua_State* state) { return lua_gettop(state) > 1 ? length_of(state, 1) : 0; }
double sort_cost(lua_State* state) { return length_of(state, 1) * std::log2(length_of(state, 1) + 2); }

// Each coroutine starts its own instruction count at zero, so a short coroutine would never reach the hook.
double coroutine_cost(lua_State* /*state*/) { return LuaSandbox::kInstructionsPerHook; }

struct Charged {
  const char* library;
  const char* name;
  double (*cost)(lua_State*);
};

constexpr std::array<Charged, 12> kCharged = {{{"coroutine", "create", coroutine_cost},
                                               {"coroutine", "wrap", coroutine_cost},
                                               {"string", "find", find_cost},
                                               {"string", "match", match_cost},
                                               {"string", "gmatch", gmatch_cost},
                                               {"string", "gsub", gsub_cost},
                                               {"string", "rep", rep_cost},
                                               {"table", "move", range_cost},
                                               {"table", "concat", concat_cost},
                                               {"table", "insert", insert_cost},
                                               {"table", "remove", remove_cost},
                                               {"table", "sort", sort_cost}}};

int call_charged(lua_State* state) {
  const Charged& charged = kCharged[static_cast<std::size_t>(lua_tointeger(state, lua_upvalueindex(2)))];
  LuaSandbox::of(state).charge(state, std::max(0.0, charged.cost(state)));
  return lua_tocfunction(state, lua_upvalueindex(1))(state);
}

}  // namespace

int open_safe_libraries(lua_State* state) {
  constexpr std::array<luaL_Reg, 6> kLibraries = {{{LUA_GNAME, luaopen_base},
                                                   {LUA_COLIBNAME, luaopen_coroutine},
                                                   {LUA_TABLIBNAME, luaopen_table},
                                                   {LUA_STRLIBNAME, luaopen_string},
                                                   {LUA_MATHLIBNAME, luaopen_math},
                                                   {LUA_UTF8LIBNAME, luaopen_utf8}}};
  for (const luaL_Reg& library : kLibraries) {
    luaL_requiref(state, library.name, library.func, 1);
    lua_pop(state, 1);
  }
  for (const Charged& charged : kCharged) {
    lua_getglobal(state, charged.library);
    lua_getfield(state, -1, charged.name);
    lua_pushinteger(state, &charged - kCharged.data());
    lua_pushcclosure(state, call_charged, 2);
    lua_setfield(state, -2, charged.name);
    lua_pop(state, 1);
  }
  fix_table_order(state);
  if (luaL_loadbufferx(state, kPrelude.data(), kPrelude.size(), "=sandbox", "t") != LUA_OK) return lua_error(state);
  lua_call(state, 0, 0);
  return 0;
}

}  // namespace canroute
