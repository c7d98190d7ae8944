// The `can` table of scripts: making and sending frames, timers, logging and metrics.
#include <fmt/core.h>

#include <cmath>

#include "can/frame_text.h"
#include "rules/lua/runtime.h"
#include "rules/lua/signal_values.h"
#include "text/byte_order.h"
#include "text/units.h"

namespace canroute {
namespace {

constexpr double kInstructionsPerSend = 100;
constexpr std::uint32_t kMaxFramesCharged = 32;  // Only a fast packet is queued all at once.

template <typename Function>
auto parse_or_raise(lua_State* state, Function parse) {
  std::string problem;
  try {
    return parse();
  } catch (const BadInput& bad) {
    problem = bad.what();
  }
  raise(state, problem);
}

RuleHost& running_host(lua_State* state) {
  RuleHost* host = LuaRuntime::of(state).host();
  if (host == nullptr) raise(state, "the gateway is not running yet; do this in on_start()");
  return *host;
}

Frame parsed_frame(lua_State* state, int argument) {
  return parse_or_raise(state, [=] { return parse_frame(string_argument(state, argument)); });
}

// can.frame(). On a route with "multi_frame", an extended id creates a message, which may be longer than a frame.
int new_frame(lua_State* state) {
  const LuaRuntime& runtime = LuaRuntime::of(state);
  if (lua_type(state, 1) == LUA_TSTRING) {
    runtime.push_frame(state, parsed_frame(state, 1));
  } else if (lua_type(state, 1) != LUA_TNUMBER) {
    LuaFrame& original = runtime.frame_argument(state, 1);
    runtime.push_frame(state, {}, original.is_message).assign(original.frame, original.whole(), {});
  } else {
    Frame frame{.id = static_cast<std::uint32_t>(integer_argument(state, 1, 0, kMaxExtendedId, "an id"))};
    frame.extended = frame.id > kMaxStandardId;
    const std::string_view data = lua_isnoneornil(state, 2) ? "" : string_argument(state, 2);
    LuaFrame& object = runtime.push_frame(state, frame, frame.extended && runtime.script().makes_messages());
    if (data.size() > object.room()) raise(state, fmt::format("a frame holds at most {} bytes", object.room()));
    object.frame.fd = !object.is_message && data.size() > kMaxClassicLength;
    object.resize(data.size());
    std::ranges::copy(bytes_of(data), object.payload().begin());
  }
  return 1;
}

void push_blank(lua_State* state, const Message& message) {
  const LuaRuntime& runtime = LuaRuntime::of(state);
  std::optional<std::uint8_t> fill;
  if (!lua_isnoneornil(state, 2)) fill = static_cast<std::uint8_t>(integer_argument(state, 2, 0, 255, "the fill"));
  if (!runtime.script().makes_messages() || !message.suits_multi_frame()) {
    runtime.push_frame(state, message.blank_frame(fill));
    return;
  }
  LuaFrame& object = runtime.push_frame(state, {.id = message.id & kMaxExtendedId, .extended = true}, true);
  if (message.full_length > object.room())
    raise(state, fmt::format("message {} is longer than the route's max_message_size", message.name));
  object.resize(message.full_length);
  message.write_blank(object.payload(), fill);
}

int new_message(lua_State* state) {
  for (const auto& database : LuaRuntime::of(state).script().databases) {
    if (const Message* message = database->find(string_argument(state, 1))) {
      push_blank(state, *message);
      return 1;
    }
  }
  raise(state, fmt::format("no DBC file has a message {}", in_quotes(string_argument(state, 1))));
}

// The argument is a frame object or a frame in text form. The result refers to `frame`, which must outlive it.
Passage outgoing_passage(lua_State* state, int argument, Frame& frame) {
  const LuaRuntime& runtime = LuaRuntime::of(state);
  LuaFrame* object = lua_type(state, argument) == LUA_TSTRING ? nullptr : &runtime.frame_argument(state, argument);
  frame = object != nullptr ? object->frame : parsed_frame(state, argument);
  LongMessage* message = object != nullptr ? object->whole() : nullptr;
  RuleHost& host = running_host(state);
  const char* flaw = message != nullptr ? flaw_of(frame, *message) : flaw_of(frame);
  if (frame.error) flaw = "error frames only report bus errors";
  if (flaw != nullptr) raise(state, fmt::format("this frame cannot be sent: {}", flaw));
  const std::uint32_t frames = message != nullptr ? std::max(packets_for(message->size()), 1U) : 1;
  LuaSandbox::of(state).charge(state, kInstructionsPerSend * std::min(frames, kMaxFramesCharged));
  return {frame, frame, runtime.origin(), host, runtime.rule(), nullptr, nullptr, message};
}

int send_to_port(lua_State* state) {
  const std::string_view port = string_argument(state, 1);
  Frame frame;
  const Passage passage = outgoing_passage(state, 2, frame);
  if (passage.message != nullptr && LuaRuntime::of(state).script().is_diagnostic)
    raise(state, "can.send takes a frame, and this is a diagnostic message; to answer the tester, use can.reply");
  if (!passage.host.send_to(port, passage)) raise(state, fmt::format("there is no port {}", in_quotes(port)));
  return 0;
}

int send_to_sender(lua_State* state) {
  if (LuaRuntime::of(state).origin().source == Origin::kNoSource) raise(state, "can.reply works only in on_frame");
  Frame frame;
  const Passage passage = outgoing_passage(state, 1, frame);
  passage.host.send_back(passage);
  return 0;
}

int send_along_route(lua_State* state) {
  if (LuaRuntime::of(state).script().is_diagnostic)
    raise(state, "can.forward is for routes; in 'isotp', a message goes on unless on_frame returns false");
  Frame frame;
  const Passage passage = outgoing_passage(state, 1, frame);
  passage.host.send_on(passage);
  return 0;
}

// can.latest(). Unlike frame:signal, it returns nil instead of a number if the signal holds a marker.
int latest_signal(lua_State* state) {
  const LuaRuntime& runtime = LuaRuntime::of(state);
  const auto found = runtime.script().latest.find(string_argument(state, 1));
  if (found == runtime.script().latest.end())
    raise(state, fmt::format("there is no signal {}; write port.Message.Signal", in_quotes(string_argument(state, 1))));
  const LatestSignal& latest = *found->second;
  lua_pushnil(state);
  if (runtime.host() == nullptr || !latest.reading) return 1;
  if (latest.marker() == Marker::kNone) push_signal_value(state, latest.source.signal, latest.reading->bits);
  lua_pushnumber(state, to_seconds(runtime.host()->scheduler().now() - latest.reading->time));
  return 2 + push_name_and_marker(state, latest.source.signal, latest.reading->bits);
}

int current_time(lua_State* state) {
  lua_pushnumber(state, to_seconds(running_host(state).scheduler().now().time_since_epoch()));
  return 1;
}

template <bool Repeats>
int start_timer(lua_State* state) {
  const Duration delay = parse_or_raise(state, [state] { return parse_duration(string_argument(state, 1)); });
  if (delay < 1ms) raise(state, "a timer's delay must be at least 1ms");
  luaL_checktype(state, 2, LUA_TFUNCTION);
  lua_settop(state, 2);
  const lua_Integer handle = LuaRuntime::of(state).add_timer(state, delay, Repeats);
  if (handle == 0)
    raise(state, fmt::format("a script can have at most {} timers at once; stop unused timers with can.cancel",
                             LuaRuntime::kMaxTimers));
  lua_pushinteger(state, handle);
  return 1;
}

int stop_timer(lua_State* state) {
  LuaRuntime::of(state).cancel_timer(state, luaL_optinteger(state, 1, 0));
  return 0;
}

template <Severity Level>
int write_line(lua_State* state) {
  std::string text;
  for (int i = 1, count = lua_gettop(state); i <= count && text.size() < 1000; ++i) {
    text.append(i > 1 ? " " : "").append(luaL_tolstring(state, i, nullptr));
    lua_pop(state, 1);
  }
  LuaRuntime::of(state).log(Level, text);
  return 0;
}

UserMetric& named_metric(lua_State* state, bool is_counter) {
  const std::string_view name = string_argument(state, 1);
  auto& metrics = LuaRuntime::of(state).metrics();
  const auto found = std::ranges::find_if(
      metrics, [&](const UserMetric& metric) { return metric.name == name && metric.is_counter == is_counter; });
  if (found != metrics.end()) return *found;
  if (name.empty() || name.size() > 64 || printable(name) != name)
    raise(state, "a metric's name must be 1 to 64 bytes of printable text");
  if (metrics.size() == LuaRuntime::kMaxMetrics) {
    raise(state, fmt::format("a script can have at most {} counters and gauges", LuaRuntime::kMaxMetrics));
  }
  return metrics.emplace_back(UserMetric{std::string(name), is_counter, 0});
}

int add_to_counter(lua_State* state) {
  const double amount = luaL_optnumber(state, 2, 1);
  if (!std::isfinite(amount) || amount < 0)
    raise(state, "can.count needs a finite amount of 0 or more; use can.gauge for a value that can fall");
  named_metric(state, true).value += amount;
  return 0;
}

int set_gauge(lua_State* state) {
  const double value = luaL_checknumber(state, 2);
  named_metric(state, false).value = value;
  return 0;
}

int switch_route(lua_State* state) {
  const std::string_view name = string_argument(state, 1);
  if (!lua_isnone(state, 2)) luaL_checktype(state, 2, LUA_TBOOLEAN);
  const auto is_on = running_host(state).switch_route(
      name, lua_isnone(state, 2) ? std::nullopt : std::optional(lua_toboolean(state, 2) != 0));
  if (!is_on) raise(state, "there is no route " + in_quotes(name));
  lua_pushboolean(state, *is_on ? 1 : 0);
  return 1;
}

}  // namespace

void open_can_library(lua_State* state, LuaRuntime& runtime) {
  constexpr std::array<luaL_Reg, 15> kFunctions = {{{"frame", new_frame},
                                                    {"message", new_message},
                                                    {"send", send_to_port},
                                                    {"forward", send_along_route},
                                                    {"reply", send_to_sender},
                                                    {"latest", latest_signal},
                                                    {"route", switch_route},
                                                    {"now", current_time},
                                                    {"after", start_timer<false>},
                                                    {"every", start_timer<true>},
                                                    {"cancel", stop_timer},
                                                    {"log", write_line<Severity::kInfo>},
                                                    {"warn", write_line<Severity::kWarning>},
                                                    {"count", add_to_counter},
                                                    {"gauge", set_gauge}}};
  lua_newtable(state);
  runtime.set_functions(state, kFunctions);
  lua_getfield(state, -1, "log");
  lua_setglobal(state, "print");
  lua_setglobal(state, "can");
}

}  // namespace canroute
