// Makes the order of a script's tables the same in every run.
//
// Lua walks a table in the order of its hashes, which depend on a random seed and on addresses, and it sorts a long
// list around random pivots. A script would then behave differently in `check` and in `run`. Here `pairs` and `next` go
// through the keys in ascending order: numbers, then strings by their bytes, false and true, and last the other objects
// in the order in which they were made.
#pragma once

#include <lua.hpp>

namespace canroute {

// Replaces pairs, next and table.sort in a state whose standard libraries are open.
void fix_table_order(lua_State* state);

}  // namespace canroute
