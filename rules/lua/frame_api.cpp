// The frame object of scripts: its fields and methods.
#include <fmt/core.h>

#include <cmath>

#include "can/frame_text.h"
#include "rules/lua/runtime.h"
#include "rules/lua/signal_values.h"
#include "signals/markers.h"
#include "text/byte_order.h"

namespace canroute {
namespace {

enum class Field : std::uint8_t { kId, kLen, kDlc, kExtended, kRemote, kFd, kBrs, kEsi, kData, kPort, kTime, kMessage };
constexpr std::array<const char*, 12> kFieldNames = {"id",  "len", "dlc",  "extended", "remote", "fd",
                                                     "brs", "esi", "data", "port",     "time",   "message"};

LuaFrame& self_object(lua_State* state) { return LuaRuntime::of(state).frame_argument(state, 1); }

lua_Integer room_of(const LuaFrame& object) { return static_cast<lua_Integer>(object.room()); }

std::uint8_t& byte_argument(lua_State* state) {
  LuaFrame& object = self_object(state);
  const auto index = static_cast<std::size_t>(integer_argument(state, 2, 0, room_of(object) - 1, "a byte's index"));
  if (index >= object.payload().size())
    raise(state, fmt::format("there is no byte {} in a frame of {} bytes", index, object.payload().size()));
  return object.payload()[index];
}

int get_byte(lua_State* state) {
  lua_pushinteger(state, byte_argument(state));
  return 1;
}

int set_byte(lua_State* state) {
  std::uint8_t& byte = byte_argument(state);
  byte = static_cast<std::uint8_t>(integer_argument(state, 3, 0, 255, "a byte"));
  return 0;
}

BitField bit_field_arguments(lua_State* state, LuaFrame& object, int order_argument) {
  constexpr std::array<const char*, 5> kOrders = {"little", "big", "intel", "motorola", nullptr};
  const lua_Integer last_bit = 8 * std::min<lua_Integer>(room_of(object), kLongestMessage) - 1;
  const BitField field{static_cast<std::uint16_t>(integer_argument(state, 2, 0, last_bit, "a start bit")),
                       static_cast<std::uint16_t>(integer_argument(state, 3, 1, 64, "a number of bits")),
                       luaL_checkoption(state, order_argument, "little", kOrders.data()) % 2 == 1};
  if (field.bytes_needed() > object.payload().size()) raise(state, "these bits reach past the end of the frame");
  return field;
}

int get_bits(lua_State* state) {
  LuaFrame& object = self_object(state);
  lua_pushinteger(state, static_cast<lua_Integer>(bit_field_arguments(state, object, 4).read(object.payload())));
  return 1;
}

int set_bit_field(lua_State* state) {
  LuaFrame& object = self_object(state);
  const BitField field = bit_field_arguments(state, object, 5);
  const auto most = static_cast<lua_Integer>(std::min<std::uint64_t>(field.all_ones(), INT64_MAX));
  const lua_Integer least = field.length == 64 ? INT64_MIN : -most / 2 - 1;
  field.write(object.payload(), static_cast<std::uint64_t>(integer_argument(state, 4, least, most, "the value")));
  return 0;
}

// Null if the frame does not carry the signal. A name that no message has is a mistake in the script, and an error.
const Signal* signal_argument(lua_State* state, LuaFrame& object) {
  const std::string_view name = string_argument(state, 2);
  const auto& databases = LuaRuntime::of(state).script().databases;
  for (const auto& database : databases) {
    const Message* message = database->find(object.frame.tagged_id());
    const Signal* signal = message == nullptr ? nullptr : message->find_signal(name);
    if (signal != nullptr && !signal->flaw.empty())
      raise(state, fmt::format("signal {} cannot be used: {}", name, signal->flaw));
    if (signal != nullptr) return signal->present_in(object.payload()) ? signal : nullptr;
  }
  if (std::ranges::none_of(databases, [&](const auto& database) { return database->has_signal(name); }))
    raise(state, fmt::format("no message in a DBC file has a signal {}", in_quotes(name)));
  return nullptr;
}

int get_signal(lua_State* state) {
  LuaFrame& object = self_object(state);
  const Signal* carried = signal_argument(state, object);
  if (carried == nullptr) {
    lua_pushnil(state);
    return 1;
  }
  const Signal& signal = *carried;
  const std::uint64_t bits = signal.field.read(object.payload());
  push_signal_value(state, signal, bits);
  return 1 + push_name_and_marker(state, signal, bits);
}

// The value argument of frame:set_signal. If a number encodes to a marker, the marker is written only if the DBC's
// limits allow that number or the frame already holds that marker. Otherwise the number is treated as too large, and
// saturates.
Encoded value_argument(lua_State* state, const Signal& signal, std::uint64_t held) {
  constexpr int kMarkerArgument = 5;  // So that all three results of frame:signal can be passed to set_signal.
  const bool has_marker = lua_type(state, kMarkerArgument) == LUA_TSTRING;
  if (has_marker || lua_type(state, 3) == LUA_TSTRING) {
    const std::string_view name = string_argument(state, has_marker ? kMarkerArgument : 3);
    const bool is_held =
        has_marker && signal.marker_of(held) == marker_named(name) && marker_named(name) != Marker::kNone;
    const auto bits = is_held ? held : bits_of_name(signal, name);
    if (!bits) raise(state, fmt::format("signal {} has no value named {}", signal.name, in_quotes(name)));
    return {*bits};
  }
  luaL_checknumber(state, 3);
  const Number value = number_at(state, 3, is_unsigned_64(signal));
  if (std::isnan(value.real()) && !signal.not_available_bits)
    raise(state, fmt::format("the value for signal {} is not a number", signal.name));
  const auto marker = signal.marker_written_as(value);
  const bool is_within_limits = !signal.limits || (value >= signal.limits->first && value <= signal.limits->second);
  return marker && (is_within_limits || marker == held) ? Encoded{*marker} : signal.encode(value);
}

int set_signal_value(lua_State* state) {
  LuaFrame& object = self_object(state);
  const Signal* carried = signal_argument(state, object);
  if (carried == nullptr) raise(state, fmt::format("this frame does not carry signal {}", string_argument(state, 2)));
  const Encoded value = value_argument(state, *carried, carried->field.read(object.payload()));
  carried->field.write(object.payload(), value.bits);
  RuleHost* host = LuaRuntime::of(state).host();
  if (value.saturated && host != nullptr) host->count(Incident::kSaturated);
  return 0;
}

int copy_frame(lua_State* state) {
  const LuaRuntime& runtime = LuaRuntime::of(state);
  LuaFrame& original = runtime.frame_argument(state, 1);
  runtime.push_frame(state, {}, original.is_message).assign(original.frame, original.whole(), original.origin);
  return 1;
}

int frame_to_string(lua_State* state) {
  const LuaFrame& object = self_object(state);
  push_string(state, object.is_message ? to_text(object.frame, object.message) : to_text(object.frame));
  return 1;
}

void push_message_name(lua_State* state, const Frame& frame) {
  for (const auto& database : LuaRuntime::of(state).script().databases) {
    if (const Message* message = database->find(frame.tagged_id())) return push_string(state, message->name);
  }
  lua_pushnil(state);
}

// The second upvalue maps each name to its method or its Field, so that no string is compared.
int look_up_member(lua_State* state) {
  lua_pushvalue(state, 2);
  const int type = lua_rawget(state, lua_upvalueindex(2));
  if (type == LUA_TNIL)
    raise(state, fmt::format("a frame has no field {}", in_quotes(luaL_tolstring(state, 2, nullptr))));
  return type;
}

int get_field(lua_State* state) {
  if (look_up_member(state) == LUA_TFUNCTION) return 1;
  const LuaRuntime& runtime = LuaRuntime::of(state);
  LuaFrame& object = runtime.frame_argument(state, 1);
  const Frame& frame = object.frame;
  const auto push_flag = [state](bool flag) { lua_pushboolean(state, flag ? 1 : 0); };
  switch (static_cast<Field>(lua_tointeger(state, -1))) {
    case Field::kId: lua_pushinteger(state, frame.id); break;
    case Field::kLen: lua_pushinteger(state, static_cast<lua_Integer>(object.length())); break;
    case Field::kDlc: lua_pushinteger(state, frame.long_dlc != 0 ? frame.long_dlc : fd_dlc(object.length())); break;
    case Field::kExtended: push_flag(frame.extended); break;
    case Field::kRemote: push_flag(frame.remote); break;
    case Field::kFd: push_flag(frame.fd); break;
    case Field::kBrs: push_flag(frame.brs()); break;
    case Field::kEsi: push_flag(frame.esi()); break;
    case Field::kData: push_string(state, text_of(object.payload())); break;
    case Field::kTime: lua_pushnumber(state, to_seconds(object.origin.received.time_since_epoch())); break;
    case Field::kMessage: push_message_name(state, frame); break;
    case Field::kPort:
      push_string(state, runtime.host() != nullptr ? runtime.host()->source_name(object.origin) : "");
      break;
  }
  return 1;
}

void set_dlc(LuaFrame& object, std::uint8_t dlc) {
  Frame& frame = object.frame;
  object.resize(frame.fd ? kFdLengthOfDlc[dlc] : std::min<std::size_t>(dlc, kMaxClassicLength));
  frame.long_dlc = !frame.fd && dlc > kMaxClassicLength ? dlc : 0;
}

int set_field(lua_State* state) {
  const bool is_method = look_up_member(state) == LUA_TFUNCTION;
  LuaFrame& object = self_object(state);
  Frame& frame = object.frame;
  const auto flag = [state] {
    luaL_checktype(state, 3, LUA_TBOOLEAN);
    return lua_toboolean(state, 3) != 0;
  };
  switch (is_method ? Field::kPort : static_cast<Field>(lua_tointeger(state, -1))) {
    case Field::kId:
      frame.id = static_cast<std::uint32_t>(integer_argument(state, 3, 0, kMaxExtendedId, "frame.id"));
      frame.extended = frame.extended || frame.id > kMaxStandardId;
      break;
    case Field::kLen:
      object.resize(static_cast<std::size_t>(integer_argument(state, 3, 0, room_of(object), "frame.len")));
      break;
    case Field::kDlc: set_dlc(object, static_cast<std::uint8_t>(integer_argument(state, 3, 0, 15, "frame.dlc"))); break;
    case Field::kExtended: frame.extended = flag(); break;
    case Field::kRemote: frame.set_remote(flag()); break;
    case Field::kFd: frame.set_fd(flag()); break;
    case Field::kBrs: frame.set_fd_flag(kBrs, flag() && frame.fd); break;
    case Field::kEsi: frame.set_fd_flag(kEsi, flag() && frame.fd); break;
    case Field::kData:
      if (string_argument(state, 3).size() > object.room())
        raise(state, fmt::format("frame.data holds at most {} bytes", object.room()));
      frame.remote = false;
      object.resize(string_argument(state, 3).size());
      std::ranges::copy(bytes_of(string_argument(state, 3)), object.payload().begin());
      break;
    default: raise(state, fmt::format("frame.{} cannot be set", lua_tostring(state, 2)));
  }
  return 0;
}

}  // namespace

void push_frame_metatable(lua_State* state, LuaRuntime& runtime) {
  constexpr std::array<luaL_Reg, 7> kMethods = {{{"byte", get_byte},
                                                 {"set_byte", set_byte},
                                                 {"bits", get_bits},
                                                 {"set_bits", set_bit_field},
                                                 {"signal", get_signal},
                                                 {"set_signal", set_signal_value},
                                                 {"copy", copy_frame}}};
  lua_newtable(state);
  runtime.set_functions(state, std::array<luaL_Reg, 1>{{{"__tostring", frame_to_string}}});
  lua_pushliteral(state, "frame");
  lua_setfield(state, -2, "__metatable");

  lua_newtable(state);
  runtime.set_functions(state, kMethods);
  for (std::size_t i = 0; i < kFieldNames.size(); ++i) {
    lua_pushinteger(state, static_cast<lua_Integer>(i));
    lua_setfield(state, -2, kFieldNames[i]);
  }
  for (const luaL_Reg& accessor : {luaL_Reg{"__index", get_field}, luaL_Reg{"__newindex", set_field}}) {
    lua_pushlightuserdata(state, &runtime);
    lua_pushvalue(state, -2);
    lua_pushcclosure(state, accessor.func, 2);
    lua_setfield(state, -3, accessor.name);
  }
  lua_pop(state, 1);
}

}  // namespace canroute
