// A Lua state with no access to the outside, and with limits on instructions, processor time and memory. One thread at
// a time.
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

  // Throws BadInput if the standard libraries alone exceed `memory_cap`. Tests pass their own clock.
  explicit LuaSandbox(std::size_t memory_cap, TimeLimit::ProcessorClock clock = thread_processor_time);
  LuaSandbox(const LuaSandbox&) = delete;
  LuaSandbox& operator=(const LuaSandbox&) = delete;
  ~LuaSandbox() { lua_close(state_); }

  static LuaSandbox& of(lua_State* state) { return **static_cast<LuaSandbox**>(lua_getextraspace(state)); }
  [[nodiscard]] lua_State* state() const { return state_; }

  // Calls the function below the `arguments` on the stack, and leaves one result there. On failure it leaves nothing
  // and returns false, and error() says why.
  bool call(int arguments, std::int64_t budget);
  // The last error, prefixed with the script's name and line if they are known. Allocates.
  [[nodiscard]] std::string error() const;
  // The last call ran out of instructions or of time.
  [[nodiscard]] bool over_budget() const { return budget_ < 0; }
  // The last call hit the memory cap, and the script still holds more than three quarters of its memory.
  [[nodiscard]] bool memory_exhausted() const { return refused_ && used_ > cap_ / 4 * 3; }

  // The serial number of the table, function, coroutine or frame at `index`. The numbers follow the order of creation.
  [[nodiscard]] std::uint64_t serial_of(lua_State* thread, int index) const;

  // Charges work done outside the interpreter to the budget. Raises a Lua error if that exceeds the budget.
  void charge(lua_State* thread, double instructions);

 private:
  static void* allocate(void* self, void* block, std::size_t old_size, std::size_t new_size);
  static void on_instructions(lua_State* thread, lua_Debug* debug);
  static int on_error(lua_State* thread);
  void record_location(lua_State* thread);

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

// Opens the safe standard libraries, with their slow functions charged to the budget.
int open_safe_libraries(lua_State* state);

}  // namespace canroute
