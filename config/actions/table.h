// The vocabulary of actions. Each is declared once, with its description and its reader.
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
  Shape shape;  // named("nothing") among its choices lets it stand as a bare word.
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

// For what makes frames: its "frame" or its "message", of which it has at most one. Sets the rule's outline to suit.
std::optional<Blank> read_new_frame(const Fields& fields, RuleContext& rule);
Key fill_key();
std::optional<std::uint8_t> read_fill(const Fields& fields);

}  // namespace canroute
