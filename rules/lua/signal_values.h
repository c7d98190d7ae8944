// Moves signal values to and from Lua's stack. Private to this folder.
#pragma once

#include <lua.hpp>

#include "signals/signal.h"

namespace canroute {

// Pushes an integer if the signal has no scaling, or if a float would lose bits, and otherwise a float. Lua's integers
// are signed, so an unsigned 64-bit value of 2^63 or more becomes negative, with the same bits.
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

// Pushes the value's name (nil if it has only a marker) and its marker, if any. Returns the number of values pushed.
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

// The number at `index`. With `as_unsigned`, a negative integer is read as an unsigned value of 2^63 or more.
inline Number number_at(lua_State* state, int index, bool as_unsigned) {
  if (lua_isinteger(state, index) == 0) return lua_tonumber(state, index);
  const lua_Integer value = lua_tointeger(state, index);
  return as_unsigned ? Number::whole(static_cast<std::uint64_t>(value)) : Number::of_signed(value);
}

}  // namespace canroute
