// The table of actions. Each action is declared once, with its description and the function that reads it.
#pragma once

#include "config/rule_context.h"

namespace canroute {

struct ActionInput {
  const Value& value;  // Null where the action is written as a bare word.
  const Shape& shape;  // The map in the action's shape, if it has one.
  std::string_view name;
  RuleContext& rule;
  // Reads the actions that follow, for an action that runs them itself.
  std::function<Pipeline()> take_rest;

  [[nodiscard]] Fields fields() const { return {value, shape, "'" + std::string(name) + "'"}; }
};

struct ActionType {
  std::string_view name;
  Shape shape;  // If named("nothing") is its first choice, the action can be written as a bare word.
  std::string_view help;
  ActionPtr (*read)(const ActionInput& input);
};

std::vector<ActionType> id_action_types();
std::vector<ActionType> data_action_types();
std::vector<ActionType> signal_action_types();
std::vector<ActionType> translation_action_types();
std::vector<ActionType> protection_action_types();
std::vector<ActionType> timing_action_types();
std::vector<ActionType> lua_action_types();

inline constexpr std::size_t kDefaultMaxIds = 4096;

// For actions and periodic entries that create a frame: reads "frame" or "message", and updates `rule.frame` to match.
// Returns nothing if neither key is present.
std::optional<Blank> read_new_frame(const Fields& fields, RuleContext& rule);
Key fill_key();
std::optional<std::uint8_t> read_fill(const Fields& fields);

}  // namespace canroute
