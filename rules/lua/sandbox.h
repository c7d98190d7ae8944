// A Lua state that can reach nothing outside and cannot run or grow without bound. One thread at a time.
#pragma once

#include <cstdint>
#include <lua.hpp>
#include <string>

#include "rules/lua/time_limit.h"

namespace canroute {

class LuaSandbox {
 public:
  static constexpr std::size_t kMaxStringSize = 65536;
  static constexpr int kInstructionsPerHook = 100;

  // Throws BadInput if the memory does not even hold the libraries. Tests hand in a clock of their own.
  explicit LuaSandbox(std::size_t memory_cap, TimeLimit::ProcessorClock clock = thread_processor_time);
  LuaSandbox(const LuaSandbox&) = delete;
  LuaSandbox& operator=(const LuaSandbox&) = delete;
  ~LuaSandbox() { lua_close(state_); }

  static LuaSandbox& of(lua_State* state) { return **static_cast<LuaSandbox**>(lua_getextraspace(state)); }
  [[nodiscard]] lua_State* state() const { return state_; }

  // Calls the function under the `arguments` on the stack, and leaves one result there. On failure it leaves nothing
  // and returns false, and error() says why.
  bool call(int arguments, std::int64_t budget);
  // With the script's name and line in front wherever they are known. Allocates.
  [[nodiscard]] std::string error() const;
  // The last call ran out of instructions or of time.
  [[nodiscard]] bool over_budget() const { return budget_ < 0; }
  // The last call hit the memory cap, and what the script holds on to leaves it little room.
  [[nodiscard]] bool memory_exhausted() const { return refused_ && used_ > cap_ / 4 * 3; }

  // Numbers the tables, functions, coroutines and frames in the order in which they were made.
  [[nodiscard]] std::uint64_t serial_of(lua_State* thread, int index) const;

  // For work done outside the interpreter, in instructions. Raises a Lua error past the budget.
  void charge(lua_State* thread, double instructions);

 private:
  static void* allocate(void* self, void* block, std::size_t old_size, std::size_t new_size);
  static void on_instructions(lua_State* thread, lua_Debug* debug);
  static int on_error(lua_State* thread);
  void note_place(lua_State* thread);

  std::size_t cap_;
  std::size_t used_ = 0;
  std::int64_t budget_ = INT64_MAX;
  TimeLimit time_limit_;
  bool out_of_time_ = false;
  std::uint64_t blocks_made_ = 0;
  const void* newest_block_ = nullptr;
  std::ptrdiff_t userdata_offset_ = 0;  // From the start of a userdata's block to its content.
  bool refused_ = false;
  lua_State* state_ = nullptr;
  lua_State* running_ = nullptr;
  std::string place_;
  std::string message_;
};

// Opens the libraries that are safe, and makes their slow functions pay from the budget.
int open_safe_libraries(lua_State* state);

}  // namespace canroute
