#include "rules/lua/runtime.h"

#include <fmt/core.h>

namespace canroute {
namespace {

constexpr std::int64_t kLoadBudgetFactor = 20;
constexpr Rate kErrorLogRate{10s, 3};
constexpr Rate kScriptLogRate{100ms, 50};
// A script that loops for ever must not use up a full budget on every frame. If it overruns more often than this, it
// gets kShortBudget, which is still enough for an ordinary call.
constexpr Rate kOverrunRate{1s, 3};
constexpr std::int64_t kShortBudget = 2000;

void push_parameter(lua_State* state, const LuaParameter& parameter) {
  luaL_checkstack(state, 4, nullptr);
  if (parameter.is_table) {
    lua_newtable(state);
    for (std::size_t i = 0; i < parameter.items.size(); ++i) {
      if (parameter.keys.empty()) {
        lua_pushinteger(state, static_cast<lua_Integer>(i) + 1);
      } else {
        push_parameter(state, parameter.keys[i]);
      }
      push_parameter(state, parameter.items[i]);
      lua_rawset(state, -3);
    }
  } else if (const auto* flag = std::get_if<bool>(&parameter.scalar)) {
    lua_pushboolean(state, *flag ? 1 : 0);
  } else if (const auto* whole = std::get_if<std::int64_t>(&parameter.scalar)) {
    lua_pushinteger(state, *whole);
  } else if (const auto* real = std::get_if<double>(&parameter.scalar)) {
    lua_pushnumber(state, *real);
  } else if (const auto* text = std::get_if<std::string>(&parameter.scalar)) {
    push_string(state, *text);
  } else {
    lua_pushnil(state);
  }
}

struct HookCall {
  const char* name;
  std::string_view port;
  bool up;
};

int run_hook(lua_State* state) {
  const auto& hook = *static_cast<const HookCall*>(lua_touserdata(state, 1));
  if (lua_getglobal(state, hook.name) != LUA_TFUNCTION) return 0;
  if (!hook.port.empty()) {
    push_string(state, hook.port);
    lua_pushboolean(state, hook.up ? 1 : 0);
  }
  lua_call(state, hook.port.empty() ? 0 : 2, 0);
  return 0;
}

}  // namespace

void raise(lua_State* state, const std::string& message) {
  luaL_error(state, "%s", message.c_str());
  std::terminate();  // Not reached, but Lua's headers do not declare luaL_error as noreturn.
}

std::string_view string_argument(lua_State* state, int argument) {
  std::size_t size = 0;
  const char* text = luaL_checklstring(state, argument, &size);
  return {text, size};
}

lua_Integer integer_argument(lua_State* state, int argument, lua_Integer least, lua_Integer most, const char* what) {
  int is_whole = 0;
  const lua_Integer value = lua_tointegerx(state, argument, &is_whole);
  if (is_whole == 0 || value < least || value > most) {
    raise(state, fmt::format("{} must be a whole number from {} to {}, not {}", what, least, most,
                             lua_isnone(state, argument) ? "nothing" : luaL_tolstring(state, argument, nullptr)));
  }
  return value;
}

LuaRuntime::LuaRuntime(const LuaScript& script, ScriptLimits& limits, std::vector<UserMetric> metrics)
    : script_(script),
      limits_(limits),
      sandbox_(std::make_unique<LuaSandbox>(script.memory)),
      metrics_(std::move(metrics)) {
  lua_State* state = sandbox_->state();
  lua_pushcfunction(state, set_up);
  lua_pushlightuserdata(state, this);
  if (!sandbox_->call(1, script_.instructions * kLoadBudgetFactor)) throw BadInput(sandbox_->error());
  lua_pop(state, 1);
}

int LuaRuntime::set_up(lua_State* state) {
  auto& self = *static_cast<LuaRuntime*>(lua_touserdata(state, 1));
  push_frame_metatable(state, self);
  self.frame_metatable_ = lua_topointer(state, -1);
  lua_rawsetp(state, LUA_REGISTRYINDEX, &self);
  self.frame_ = &self.push_frame(state, {}, self.script_.message_room > 0);
  self.frame_reference_ = luaL_ref(state, LUA_REGISTRYINDEX);
  open_can_library(state, self);
  push_parameter(state, self.script_.parameters);
  lua_setglobal(state, "params");

  std::string_view source = self.script_.source;
  if (source.starts_with('#')) source.remove_prefix(std::min(source.find('\n'), source.size()));
  if (luaL_loadbufferx(state, source.data(), source.size(), ("@" + self.script_.name).c_str(), "t") != LUA_OK) {
    const std::string problem = lua_tostring(state, -1);
    const bool is_not_ascii = problem.ends_with("<\\194>'") || problem.ends_with("<\\226>'");
    raise(state,
          problem + (is_not_ascii ? "; that is a no-break space, a curly quote or the like, so retype it in plain ASCII"
                                  : ""));
  }
  lua_call(state, 0, 0);

  luaL_checkstack(state, 20, nullptr);
  const auto defines = [state](const char* name) { return lua_getglobal(state, name) == LUA_TFUNCTION; };
  const bool has_other_work = defines("on_start") || defines("on_port") || self.last_handle_ != 0;
  for (const char* misspelt : {"onFrame", "OnFrame", "onframe", "On_Frame", "ON_FRAME", "on_frames"}) {
    if (defines(misspelt) && !defines("on_frame"))
      raise(state, fmt::format("{}:1: nothing calls {}; did you mean on_frame?", self.script_.name, misspelt));
  }
  const bool has_on_frame = defines("on_frame");
  if (!has_on_frame && !has_other_work) {
    raise(state, self.script_.name + ":1: the script does nothing; define a global 'function on_frame(frame)'");
  }
  self.on_frame_reference_ = has_on_frame ? luaL_ref(state, LUA_REGISTRYINDEX) : LUA_NOREF;
  return 0;
}

void LuaRuntime::set_functions(lua_State* state, std::span<const luaL_Reg> functions) {
  for (const luaL_Reg& function : functions) {
    lua_pushlightuserdata(state, this);
    lua_pushcclosure(state, function.func, 1);
    lua_setfield(state, -2, function.name);
  }
}

LuaFrame& LuaRuntime::push_frame(lua_State* state, const Frame& frame, bool is_message) const {
  const std::size_t room = is_message ? script_.message_room : 0;
  auto* memory = static_cast<std::uint8_t*>(lua_newuserdatauv(state, sizeof(LuaFrame) + room, 0));
  auto* object = new (memory) LuaFrame{frame, {}, is_message, LongMessage({memory + sizeof(LuaFrame), room})};
  lua_rawgetp(state, LUA_REGISTRYINDEX, this);
  lua_setmetatable(state, -2);
  return *object;
}

LuaFrame* LuaRuntime::as_frame(lua_State* state, int index) const {
  void* object = lua_touserdata(state, index);
  if (object == frame_) return frame_;
  if (object == nullptr || lua_getmetatable(state, index) == 0) return nullptr;
  const bool is_frame = lua_topointer(state, -1) == frame_metatable_;
  lua_pop(state, 1);
  return is_frame ? static_cast<LuaFrame*>(object) : nullptr;
}

LuaFrame& LuaRuntime::frame_argument(lua_State* state, int argument) const {
  LuaFrame* object = as_frame(state, argument);
  if (object == nullptr) raise(state, "expected a frame here; methods take a colon, as in frame:byte(0)");
  return *object;
}

void LuaRuntime::start(RuleHost& host, std::uint32_t rule, std::function<void()> on_exhausted) {
  host_ = &host;
  rule_ = rule;
  on_exhausted_ = std::move(on_exhausted);
  for (const auto& [severity, text] : std::exchange(early_lines_, {})) log(severity, text);
  for (ScriptTimer& entry : timers_) {
    if (entry.handle != 0) arm(entry);
  }
  call_hook("on_start");
}

void LuaRuntime::stop() {
  for (ScriptTimer& entry : timers_) entry.timer.reset();
  host_ = nullptr;
}

void LuaRuntime::call_hook(const char* name, std::string_view port, bool up) {
  HookCall hook{name, port, up};
  origin_ = {.received = host_->scheduler().now()};
  lua_pushcfunction(sandbox_->state(), run_hook);
  lua_pushlightuserdata(sandbox_->state(), &hook);
  call(1);
}

Outcome LuaRuntime::apply(Passage& passage, MessageBuffer& result) {
  if (on_frame_reference_ == LUA_NOREF) return Outcome::kForwarded;
  lua_State* state = sandbox_->state();
  frame_->assign(passage.frame, passage.message, passage.origin);
  origin_ = passage.origin;
  rule_ = passage.rule;
  lua_rawgeti(state, LUA_REGISTRYINDEX, on_frame_reference_);
  lua_rawgeti(state, LUA_REGISTRYINDEX, frame_reference_);
  const Outcome outcome = call(1);
  if (outcome == Outcome::kForwarded) {
    passage.frame = frame_->frame;
    if (passage.message != nullptr && frame_->is_message) {
      passage.message->assign(frame_->message);
    } else {
      passage.message = result.copy_of(frame_->whole());
    }
  }
  return passage.frame.error ? passage.fail("the script returned an error frame, which cannot be sent") : outcome;
}

Outcome LuaRuntime::call(int arguments) {
  lua_State* state = sandbox_->state();
  const TimePoint now = host_->scheduler().now();
  const bool cut_short = now < limits_.on_short_budget_until;
  if (sandbox_->call(arguments, cut_short ? std::min(kShortBudget, script_.instructions) : script_.instructions)) {
    const bool refused = lua_isboolean(state, -1) && lua_toboolean(state, -1) == 0;
    if (LuaFrame* returned = as_frame(state, -1)) frame_->assign(returned->frame, returned->whole(), returned->origin);
    lua_pop(state, 1);
    return refused ? Outcome::kFiltered : Outcome::kForwarded;
  }
  host_->count(Incident::kLuaError);
  if (sandbox_->over_budget() && !cut_short && !limits_.overruns.admit(kOverrunRate, now)) {
    limits_.on_short_budget_until = now + kOverrunRate.interval;
  }
  if (limits_.error_lines.admit(kErrorLogRate, now)) {
    const bool was_cut = cut_short && sandbox_->over_budget() && kShortBudget < script_.instructions;
    host_->journal().error(
        sandbox_->error() +
        (was_cut ? "; the limit was lowered for a second because the script exceeded it repeatedly" : ""));
  }
  return Outcome::kError;
}

void LuaRuntime::log(Severity severity, std::string_view text) {
  constexpr std::size_t kLongestLine = 1000;
  text = text.substr(0, kLongestLine);
  if (host_ == nullptr) {
    if (early_lines_.size() < kScriptLogRate.burst) early_lines_.emplace_back(severity, text);
  } else if (limits_.script_lines.admit(kScriptLogRate, host_->scheduler().now())) {
    host_->journal().write(severity, fmt::format("{}: {}", script_.name, text));
  }
}

lua_Integer LuaRuntime::add_timer(lua_State* state, Duration delay, bool repeats) {
  auto* const entry = std::ranges::find(timers_, 0, &ScriptTimer::handle);
  if (entry == timers_.end()) return 0;
  entry->function = luaL_ref(state, LUA_REGISTRYINDEX);
  entry->handle = ++last_handle_;
  entry->delay = delay;
  entry->repeats = repeats;
  if (host_ != nullptr) arm(*entry);
  return entry->handle;
}

void LuaRuntime::arm(ScriptTimer& entry) {
  if (!entry.timer) entry.timer = std::make_unique<Timer>(host_->scheduler(), [this, &entry] { fire(entry); });
  entry.timer->after(entry.delay);
}

void LuaRuntime::cancel_timer(lua_State* state, lua_Integer handle) {
  auto* const entry = std::ranges::find(timers_, handle, &ScriptTimer::handle);
  if (handle == 0 || entry == timers_.end()) return;
  entry->handle = 0;
  if (entry->timer) entry->timer->cancel();
  luaL_unref(state, LUA_REGISTRYINDEX, entry->function);
}

void LuaRuntime::fire(ScriptTimer& entry) {
  lua_State* state = sandbox_->state();
  lua_rawgeti(state, LUA_REGISTRYINDEX, entry.function);
  if (entry.repeats) {
    entry.timer->repeat(entry.delay);
  } else {
    cancel_timer(state, entry.handle);
  }
  origin_ = {.received = host_->scheduler().now()};
  call(0);
  if (!memory_exhausted()) return;
  const std::function<void()> callback_copy = on_exhausted_;
  callback_copy();
}

}  // namespace canroute
