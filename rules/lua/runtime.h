// The state of a running Lua script, on which the `can` and frame functions work. Private to this folder.
#pragma once

#include <array>
#include <memory>

#include "rules/lua/sandbox.h"
#include "rules/lua/script.h"
#include "time/token_bucket.h"

namespace canroute {

// The userdata behind a script's frame object: a frame or a multi-frame message. A message's storage directly follows
// this struct in Lua's memory.
struct LuaFrame {
  Frame frame;
  Origin origin;
  bool is_message = false;
  LongMessage message;

  [[nodiscard]] LongMessage* whole() { return is_message ? &message : nullptr; }
  [[nodiscard]] std::span<std::uint8_t> payload() {
    return is_message && !frame.remote ? message.payload() : frame.payload();
  }
  [[nodiscard]] std::size_t length() const { return is_message ? message.size() : frame.len; }
  [[nodiscard]] std::size_t room() const { return is_message ? message.capacity() : kMaxFdLength; }
  void resize(std::size_t length) { is_message ? message.resize(length) : frame.resize(length); }
  void assign(const Frame& head, const LongMessage* other, const Origin& from) {
    frame = head;
    origin = from;
    is_message = other != nullptr;
    if (is_message) message.assign(*other);
  }
};

// The rate limits that persist across restarts of a script. Forwarding thread.
struct ScriptLimits {
  TokenBucket error_lines;
  TokenBucket script_lines;
  TokenBucket overruns;
  TimePoint on_short_budget_until = TimePoint::min();
};

// One run of a script. When the script runs out of memory, a new LuaRuntime replaces this one.
class LuaRuntime final {
 public:
  static constexpr std::size_t kMaxTimers = 64;
  static constexpr std::size_t kMaxMetrics = 64;

  // Runs the script's top level, on any thread. Throws BadInput.
  LuaRuntime(const LuaScript& script, ScriptLimits& limits, std::vector<UserMetric> metrics);

  // If on_frame turns a frame into a multi-frame message, the message is stored in `result`.
  Outcome apply(Passage& passage, MessageBuffer& result);
  // `on_exhausted` is called if a timer callback uses up the script's memory. It may destroy the runtime.
  void start(RuleHost& host, std::uint32_t rule, std::function<void()> on_exhausted);
  void stop();
  void call_hook(const char* name, std::string_view port = {}, bool up = false);
  [[nodiscard]] bool memory_exhausted() const { return sandbox_->memory_exhausted(); }

  // Valid only inside a function registered with set_functions().
  static LuaRuntime& of(lua_State* state) {
    return *static_cast<LuaRuntime*>(lua_touserdata(state, lua_upvalueindex(1)));
  }
  // Registers the functions in the table on top of the stack.
  void set_functions(lua_State* state, std::span<const luaL_Reg> functions);

  [[nodiscard]] const LuaScript& script() const { return script_; }
  [[nodiscard]] RuleHost* host() const { return host_; }  // Null while the top level runs.
  [[nodiscard]] std::uint32_t rule() const { return rule_; }
  [[nodiscard]] const Origin& origin() const { return origin_; }
  std::vector<UserMetric>& metrics() { return metrics_; }
  void log(Severity severity, std::string_view text);

  // Pops the callback from the top of the stack. Returns a handle, or 0 if all timers are in use.
  lua_Integer add_timer(lua_State* state, Duration delay, bool repeats);
  void cancel_timer(lua_State* state, lua_Integer handle);

  LuaFrame& push_frame(lua_State* state, const Frame& frame, bool is_message = false) const;
  LuaFrame& frame_argument(lua_State* state, int argument) const;

 private:
  struct ScriptTimer {
    lua_Integer handle = 0;  // 0 when free.
    int function = LUA_NOREF;
    Duration delay{};
    bool repeats = false;
    std::unique_ptr<Timer> timer;
  };

  LuaFrame* as_frame(lua_State* state, int index) const;
  static int set_up(lua_State* state);
  void arm(ScriptTimer& entry);
  void fire(ScriptTimer& entry);
  // Calls the function below the arguments on the stack. Returns kError if it fails, kFiltered if it returns false, and
  // otherwise kForwarded.
  Outcome call(int arguments);

  const LuaScript& script_;
  ScriptLimits& limits_;
  std::unique_ptr<LuaSandbox> sandbox_;
  const void* frame_metatable_ = nullptr;
  LuaFrame* frame_ = nullptr;  // Reused for every call of on_frame.
  int frame_reference_ = LUA_NOREF;
  int on_frame_reference_ = LUA_NOREF;
  RuleHost* host_ = nullptr;
  std::uint32_t rule_ = 0;
  Origin origin_;
  std::array<ScriptTimer, kMaxTimers> timers_;
  lua_Integer last_handle_ = 0;
  std::vector<UserMetric> metrics_;
  std::vector<std::pair<Severity, std::string>> early_lines_;
  std::function<void()> on_exhausted_;
};

// push_frame_metatable() pushes the metatable of frame objects. open_can_library() leaves the stack unchanged.
void push_frame_metatable(lua_State* state, LuaRuntime& runtime);
void open_can_library(lua_State* state, LuaRuntime& runtime);

// Raises a Lua error at the caller's line.
[[noreturn]] void raise(lua_State* state, const std::string& message);
std::string_view string_argument(lua_State* state, int argument);
lua_Integer integer_argument(lua_State* state, int argument, lua_Integer least, lua_Integer most, const char* what);
inline void push_string(lua_State* state, std::string_view text) { lua_pushlstring(state, text.data(), text.size()); }

}  // namespace canroute
