// A Lua script as an action. It is the one part of the frame path that may allocate.
#pragma once

#include <memory>
#include <string>
#include <variant>
#include <vector>

#include "rules/action.h"
#include "signals/database.h"
#include "signals/latest.h"
#include "text/text.h"

namespace canroute {

// A value of the `params` table.
struct LuaParameter {
  std::variant<std::monostate, bool, std::int64_t, double, std::string> scalar;
  bool is_table = false;
  std::vector<LuaParameter> keys;  // Empty for a list.
  std::vector<LuaParameter> items;
};

struct LuaScript {
  std::string name;  // For error messages and log lines.
  std::string source;
  LuaParameter parameters;
  std::int64_t instructions = 100'000;  // For each call.
  std::size_t memory = std::size_t{4} << 20U;
  std::size_t message_room = 0;  // The longest multi-frame message. Zero on a route that has only frames.
  // In an "isotp" entry: on_frame gets requests and responses, but can.frame and can.message create only frames.
  bool is_diagnostic = false;
  std::vector<std::shared_ptr<const Database>> databases;  // In the order in which names are looked up.
  std::map<std::string, std::shared_ptr<LatestSignal>, std::less<>> latest;  // What can.latest finds, by name.

  [[nodiscard]] bool makes_messages() const { return message_room > 0 && !is_diagnostic; }
};

// Compiles the script and runs its top level. Throws BadInput, whose text starts with NAME:LINE: if the line is known.
ActionPtr load_script(LuaScript script);

}  // namespace canroute
