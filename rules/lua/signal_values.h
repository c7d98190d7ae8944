// Signal values on Lua's stack. Private to this folder.
#pragma once

#include <lua.hpp>

#include "signals/signal.h"

namespace canroute {

// An integer for a signal without scaling, or where a float would lose bits. Otherwise a float. Lua's integers are
// signed, so the upper half of an unsigned 64-bit signal comes out negative, with the same bits.
inline void push_signal_value(lua_State* state, const Signal& signal, std::uint64_t bits) {
  constexpr std::uint64_t kLargestInFloat = std::uint64_t{1} << 53U;
  const bool is_plain = signal.is_plain_integer();
  const Number value = is_plain || signal.field.length > 32 ? signal.value(bits) : signal.physical(bits);
  if (is_plain || (value.is_exact() && value.magnitude() > kLargestInFloat && value.magnitude() <= INT64_MAX)) {
    lua_pushinteger(state, static_cast<lua_Integer>(value.twos_complement()));
  } else {
    lua_pushnumber(state, value.real());
  }
}

// Pushes the value's name and its marker, as far as it has either, and returns how many that are.
inline int push_name_and_marker(lua_State* state, const Signal& signal, std::uint64_t bits) {
  const std::string* name = signal.name_of(bits);
  const std::string_view marker = kMarkerNames[static_cast<std::size_t>(signal.marker_of(bits))];
  if (name == nullptr && marker.empty()) return 0;
  name != nullptr ? static_cast<void>(lua_pushlstring(state, name->data(), name->size())) : lua_pushnil(state);
  if (!marker.empty()) lua_pushlstring(state, marker.data(), marker.size());
  return marker.empty() ? 1 : 2;
}

inline bool is_unsigned_64(const Signal& signal) {
  return signal.field.length == 64 && signal.type == Signal::Type::kUnsigned && signal.is_plain_integer();
}

// The number at `index`. With `as_unsigned`, a negative integer stands for the upper half of 64 bits.
inline Number number_at(lua_State* state, int index, bool as_unsigned) {
  if (lua_isinteger(state, index) == 0) return lua_tonumber(state, index);
  const lua_Integer value = lua_tointeger(state, index);
  return as_unsigned ? Number::whole(static_cast<std::uint64_t>(value)) : Number::of_signed(value);
}

}  // namespace canroute
