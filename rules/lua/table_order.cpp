#include "rules/lua/table_order.h"

#include <algorithm>
#include <cmath>
#include <forward_list>
#include <numeric>
#include <string_view>
#include <tuple>
#include <vector>

#include "rules/lua/sandbox.h"

namespace canroute {
namespace {

// A key's place in the order. A string's text is valid while its table holds it.
struct KeyRank {
  int kind = 0;
  double approximate = 0;
  std::int64_t exact = 0;  // Tells apart whole numbers that are equal as doubles.
  std::uint64_t serial = 0;
  std::string_view text;

  bool operator<(const KeyRank& other) const {
    return std::tie(kind, approximate, exact, serial, text) <
           std::tie(other.kind, other.approximate, other.exact, other.serial, other.text);
  }
};

KeyRank rank_of(lua_State* state, int index) {
  std::size_t size = 0;
  switch (lua_type(state, index)) {
    case LUA_TNUMBER: return {0, lua_tonumber(state, index), lua_tointeger(state, index)};
    case LUA_TSTRING: {
      const char* text = lua_tolstring(state, index, &size);
      return {.kind = 1, .text = {text, size}};
    }
    case LUA_TBOOLEAN: return {.kind = 2, .exact = lua_toboolean(state, index)};
    default: return {.kind = 3, .serial = LuaSandbox::of(state).serial_of(state, index)};
  }
}

// Pushes a list of the keys of the table at index 1, in order.
void push_sorted_keys(lua_State* state) {
  lua_newtable(state);
  const int unsorted = lua_gettop(state);
  std::vector<std::pair<KeyRank, lua_Integer>> ranks;
  for (lua_pushnil(state); lua_next(state, 1) != 0;) {
    lua_pop(state, 1);
    const KeyRank rank = rank_of(state, -1);
    LuaSandbox::of(state).charge(state, 1 + static_cast<double>(rank.text.size()) / 256);
    ranks.emplace_back(rank, ranks.size() + 1);
    lua_pushvalue(state, -1);
    lua_rawseti(state, unsorted, ranks.back().second);
  }
  const auto by_rank = [](const auto& a, const auto& b) { return a.first < b.first; };
  if (std::ranges::is_sorted(ranks, by_rank)) return;
  std::ranges::sort(ranks, by_rank);
  lua_createtable(state, static_cast<int>(ranks.size()), 0);
  for (lua_Integer place = 0; const auto& entry : ranks) {
    lua_rawgeti(state, unsorted, entry.second);
    lua_rawseti(state, -2, ++place);
  }
  lua_remove(state, unsorted);
}

// `keys` is the stack index of a sorted key list. Finds the first key after position `done` that is still in the table
// at index 1, and pushes that key and its value. Returns the key's position, or 0 at the end.
lua_Integer push_entry_after(lua_State* state, int keys, lua_Integer done) {
  while (lua_rawgeti(state, keys, ++done) != LUA_TNIL) {
    lua_pushvalue(state, -1);
    if (lua_rawget(state, 1) != LUA_TNIL) return done;
    lua_pop(state, 2);
    LuaSandbox::of(state).charge(state, 1);
  }
  return 0;
}

// Finds the smallest key without sorting, so that "next(t) == nil" stays cheap.
int push_first_entry(lua_State* state) {
  KeyRank least{.kind = 4};
  double count = 0;
  lua_settop(state, 3);
  for (lua_pushnil(state); lua_next(state, 1) != 0; lua_pop(state, 1), ++count) {  // NOLINT(cert-flp30-c)
    const KeyRank rank = rank_of(state, -2);
    if (!(rank < least)) continue;
    least = rank;
    lua_copy(state, -2, 2);
    lua_copy(state, -1, 3);
  }
  LuaSandbox::of(state).charge(state, count / 8);
  return count > 0 ? 2 : (lua_pushnil(state), 1);
}

// Replaces `next`. Its upvalue caches each table's sorted keys from the second step of a traversal to the last.
int ordered_next(lua_State* state) {
  luaL_checktype(state, 1, LUA_TTABLE);
  lua_settop(state, 2);
  const auto remember = [state](int keys) {
    lua_pushvalue(state, 1);
    keys == 0 ? lua_pushnil(state) : lua_pushvalue(state, keys);
    lua_rawset(state, lua_upvalueindex(1));
  };
  if (lua_isnil(state, 2)) {
    remember(0);
    return push_first_entry(state);
  }
  lua_pushvalue(state, 1);
  if (lua_rawget(state, lua_upvalueindex(1)) == LUA_TNIL) {
    lua_pop(state, 1);
    push_sorted_keys(state);
    remember(3);
  }
  const KeyRank given = rank_of(state, 2);
  lua_Integer done = 0;
  for (auto beyond = static_cast<lua_Integer>(lua_rawlen(state, 3)); done < beyond; lua_pop(state, 1)) {
    const lua_Integer middle = done + (beyond - done + 1) / 2;
    lua_rawgeti(state, 3, middle);
    given < rank_of(state, -1) ? beyond = middle - 1 : done = middle;
  }
  if (push_entry_after(state, 3, done) != 0) return 2;
  remember(0);
  lua_pushnil(state);
  return 1;
}

// The iterator of `pairs`. Its upvalues are the table, its sorted keys, the position of the last key returned, and
// `next`.
int step_of_pairs(lua_State* state) {
  lua_settop(state, 2);
  const lua_Integer done = lua_tointeger(state, lua_upvalueindex(3));
  lua_rawgeti(state, lua_upvalueindex(2), done);
  // A script can also call this function as it would call next.
  if (lua_rawequal(state, 1, lua_upvalueindex(1)) == 0 || lua_rawequal(state, 2, 3) == 0) {
    lua_copy(state, lua_upvalueindex(4), 3);
    lua_insert(state, 1);
    lua_call(state, 2, LUA_MULTRET);
    return lua_gettop(state);
  }
  const lua_Integer place = push_entry_after(state, lua_upvalueindex(2), done);
  if (place == 0) return 1;
  lua_pushinteger(state, place);
  lua_replace(state, lua_upvalueindex(3));
  return 2;
}

int ordered_pairs(lua_State* state) {
  luaL_checkany(state, 1);
  lua_settop(state, 1);
  if (luaL_getmetafield(state, 1, "__pairs") != LUA_TNIL) {
    lua_pushvalue(state, 1);
    lua_call(state, 1, 3);
    return 3;
  }
  luaL_checktype(state, 1, LUA_TTABLE);
  lua_pushvalue(state, 1);
  push_sorted_keys(state);
  lua_pushinteger(state, 0);
  lua_pushvalue(state, lua_upvalueindex(1));
  lua_pushcclosure(state, step_of_pairs, 4);
  lua_pushvalue(state, 1);
  lua_pushnil(state);
  return 3;
}

// Replaces table.sort. Long lists get a merge sort, which is deterministic and safe even with an inconsistent
// comparison. Short lists go to Lua's own sort (the upvalue), which is faster and picks no random pivot for them.
int repeatable_sort(lua_State* state) {
  constexpr std::size_t kLongestWithoutRandomPivot = 100;
  const auto size = static_cast<std::size_t>(lua_rawlen(state, 1));
  lua_settop(state, 2);
  if (!lua_istable(state, 1) || size <= kLongestWithoutRandomPivot) {
    lua_pushvalue(state, lua_upvalueindex(1));
    lua_insert(state, 1);
    lua_call(state, 2, 0);
    return 0;
  }
  LuaSandbox::of(state).charge(state, static_cast<double>(size) * std::log2(static_cast<double>(size)));
  const bool has_comparison = !lua_isnil(state, 2);
  if (has_comparison) luaL_checktype(state, 2, LUA_TFUNCTION);
  lua_createtable(state, static_cast<int>(size), 0);
  std::forward_list<lua_Integer> order(size);
  std::iota(order.begin(), order.end(), 1);
  for (const lua_Integer place : order) {
    lua_geti(state, 1, place);
    lua_rawseti(state, 3, place);
  }
  order.sort([=](lua_Integer a, lua_Integer b) {
    lua_settop(state, 3);
    lua_pushvalue(state, 2);
    lua_rawgeti(state, 3, a);
    lua_rawgeti(state, 3, b);
    if (!has_comparison) return lua_compare(state, -2, -1, LUA_OPLT) != 0;
    lua_call(state, 2, 1);
    return lua_toboolean(state, -1) != 0;
  });
  for (lua_Integer target = 0; const lua_Integer place : order) {
    lua_rawgeti(state, 3, place);
    lua_seti(state, 1, ++target);
  }
  return 0;
}

}  // namespace

void fix_table_order(lua_State* state) {
  lua_newtable(state);
  lua_newtable(state);
  lua_pushliteral(state, "k");
  lua_setfield(state, -2, "__mode");
  lua_setmetatable(state, -2);
  lua_pushcclosure(state, ordered_next, 1);
  lua_pushvalue(state, -1);
  lua_setglobal(state, "next");
  lua_pushcclosure(state, ordered_pairs, 1);
  lua_setglobal(state, "pairs");

  lua_getglobal(state, "table");
  lua_getfield(state, -1, "sort");
  lua_pushcclosure(state, repeatable_sort, 1);
  lua_setfield(state, -2, "sort");
  lua_pop(state, 1);
}

}  // namespace canroute
