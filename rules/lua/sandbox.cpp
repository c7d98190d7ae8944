#include "rules/lua/sandbox.h"

#include <fmt/core.h>

#include <cstddef>
#include <cstdlib>

#include "text/text.h"
#include "text/units.h"

namespace canroute {
namespace {

constexpr std::size_t kBytesPerInstruction = 64;
// After a slow interval the time is read more often, so that slow instructions are stopped sooner.
constexpr int kInstructionsPerHookWhenSlow = 5;

// Precedes each block that Lua allocates.
struct alignas(std::max_align_t) BlockHeader {
  std::uint64_t serial;
};

}  // namespace

LuaSandbox::LuaSandbox(std::size_t memory_cap, TimeLimit::ProcessorClock clock)
    : cap_(memory_cap), time_limit_(clock), state_(lua_newstate(allocate, this)) {
  if (state_ == nullptr) throw BadInput("there is too little memory to start Lua; raise the script's 'memory'");
  *static_cast<LuaSandbox**>(lua_getextraspace(state_)) = this;
  lua_pushcfunction(state_, [](lua_State* state) {
    const void* content = lua_newuserdatauv(state, 1, 0);
    of(state).userdata_offset_ = static_cast<const char*>(content) - static_cast<const char*>(of(state).newest_block_);
    return open_safe_libraries(state);
  });
  if (!call(0, 1'000'000)) {
    lua_close(state_);
    throw BadInput("there is too little memory to start Lua; raise the script's 'memory'");
  }
  lua_settop(state_, 0);
}

void* LuaSandbox::allocate(void* self, void* block, std::size_t old_size, std::size_t new_size) {
  auto& sandbox = *static_cast<LuaSandbox*>(self);
  const std::size_t held = block == nullptr ? 0 : old_size;  // For a new block, `old_size` is the kind of object.
  BlockHeader* const header = block == nullptr ? nullptr : static_cast<BlockHeader*>(block) - 1;
  if (new_size == 0) {
    std::free(header);
    sandbox.used_ -= held;
    return nullptr;
  }
  if (new_size > held) {
    const bool long_string = block == nullptr && old_size == LUA_TSTRING && new_size > kMaxStringSize + 64;
    if (long_string || new_size - held > sandbox.cap_ - sandbox.used_) {
      sandbox.refused_ = true;
      if (sandbox.running_ != nullptr) sandbox.record_location(sandbox.running_);
      return nullptr;
    }
    sandbox.budget_ -= static_cast<std::int64_t>((new_size - held) / kBytesPerInstruction);
  }
  auto* const moved = static_cast<BlockHeader*>(std::realloc(header, sizeof(BlockHeader) + new_size));
  if (moved == nullptr) return nullptr;
  sandbox.used_ += new_size - held;
  if (block == nullptr) moved->serial = ++sandbox.blocks_made_;
  sandbox.newest_block_ = moved + 1;
  return moved + 1;
}

std::uint64_t LuaSandbox::serial_of(lua_State* thread, int index) const {
  const void* block = lua_topointer(thread, index);
  if (lua_isthread(thread, index)) block = lua_getextraspace(lua_tothread(thread, index));
  if (lua_type(thread, index) == LUA_TUSERDATA) block = static_cast<const char*>(block) - userdata_offset_;
  if (lua_iscfunction(thread, index) != 0) {
    // A C function without upvalues is not allocated, so it has no serial. Use its address: the order of function
    // addresses is the same in every run.
    if (lua_getupvalue(thread, index, 1) == nullptr)
      return reinterpret_cast<std::uintptr_t>(block) | std::uint64_t{1} << 63U;
    lua_pop(thread, 1);
  }
  return (static_cast<const BlockHeader*>(block) - 1)->serial;
}

// Records the innermost line of the script itself. It only reads the call stack, so the allocator may call it.
void LuaSandbox::record_location(lua_State* thread) {
  lua_Debug debug{};
  for (int level = 0; level < 20 && lua_getstack(thread, level, &debug) != 0; ++level) {
    if (lua_getinfo(thread, "Sl", &debug) != 0 && debug.currentline > 0 && debug.source[0] == '@') {
      place_ = fmt::format("{}:{}: ", &debug.short_src[0], debug.currentline);
      return;
    }
  }
}

void LuaSandbox::on_instructions(lua_State* thread, lua_Debug* /*debug*/) {
  LuaSandbox& sandbox = of(thread);
  const int executed = lua_gethookcount(thread);
  if (!sandbox.over_budget()) {
    const TimeLimit::Verdict verdict = sandbox.time_limit_.check();
    sandbox.out_of_time_ = verdict == TimeLimit::Verdict::kExceeded;
    if (sandbox.out_of_time_) sandbox.budget_ = -1;
    // This also resets a coroutine that an earlier call left over budget.
    const int next = verdict == TimeLimit::Verdict::kCheckOften ? kInstructionsPerHookWhenSlow : kInstructionsPerHook;
    if (executed != next) lua_sethook(thread, on_instructions, LUA_MASKCOUNT, next);
  }
  sandbox.charge(thread, executed);
}

void LuaSandbox::charge(lua_State* thread, double instructions) {
  budget_ = instructions > static_cast<double>(budget_) ? -1 : budget_ - static_cast<std::int64_t>(instructions);
  if (!over_budget()) return;
  // From now on every instruction raises the error, so the script cannot continue by catching it with pcall.
  lua_sethook(thread, on_instructions, LUA_MASKCOUNT, 1);
  if (place_.empty()) record_location(thread);
  lua_pushliteral(thread, "over budget");
  lua_error(thread);
}

int LuaSandbox::on_error(lua_State* thread) {
  LuaSandbox& sandbox = of(thread);
  if (!sandbox.over_budget()) sandbox.record_location(thread);
  return 1;
}

bool LuaSandbox::call(int arguments, std::int64_t budget) {
  budget_ = budget;
  time_limit_.start(budget);
  out_of_time_ = false;
  refused_ = false;
  place_.clear();
  const int handler = lua_gettop(state_) - arguments;
  lua_pushcfunction(state_, on_error);
  lua_insert(state_, handler);
  lua_sethook(state_, on_instructions, LUA_MASKCOUNT, kInstructionsPerHook);
  running_ = state_;
  const int status = lua_pcall(state_, arguments, 1, handler);
  running_ = nullptr;
  lua_remove(state_, handler);
  if (status == LUA_OK && !over_budget()) return true;

  if (out_of_time_) {
    message_ = fmt::format(
        "the script used more than its {} of processor time on slow operations, such as comparing long strings",
        duration_text(time_limit_.allowed()));
  } else if (over_budget()) {
    message_ = fmt::format(
        "the script ran past its budget of {} instructions; look for an endless loop, or raise 'instructions'", budget);
  } else if (status == LUA_ERRMEM || refused_) {
    message_ =
        fmt::format("the script is out of memory: its limits are {} KiB in all ('memory') and {} KiB for one string",
                    cap_ / 1024, kMaxStringSize / 1024);
  } else {
    message_ = lua_type(state_, -1) == LUA_TSTRING ? lua_tostring(state_, -1) : "the script raised an error";
  }
  lua_pop(state_, 1);
  return false;
}

std::string LuaSandbox::error() const {
  constexpr std::size_t kLongestMessage = 400;
  const std::string_view file = std::string_view(place_).substr(0, place_.rfind(':', place_.size() - 3) + 1);
  return (message_.starts_with(file) ? "" : place_) + message_.substr(0, kLongestMessage);
}

}  // namespace canroute
