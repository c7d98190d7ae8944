// Reads "routes" and "periodic", and warns about rules that are probably mistakes.
#pragma once

#include "config/rule_context.h"

namespace canroute {

const Shape& route_shape();
const Shape& periodic_shape();

// What routes and periodic frames have in common.
Key enabled_key();
std::vector<Key> handling_keys();
void read_handling(const Fields& fields, RulePlan& rule);
std::vector<std::string> read_destinations(const Value& names, const RouteContext& context, bool may_be_empty);
// Reads the name of a route or a rule.
std::string read_label(const Value& value);
// Reads "do", and notes in the rule what its actions need.
void read_rule_actions(const Fields& fields, RuleContext& context, RulePlan& rule);

// The ids that one rule can send, and its ports. Used to warn about id collisions.
struct RuleOutput {
  Mark mark;
  std::vector<std::string> from;
  std::vector<std::string> to;
  IdSet incoming;
  IdSet outgoing;
  bool returns = false;  // The frames can be sent back to the bus that they came from.
};

class RouteReader {
 public:
  // A reload compares fingerprints to find the routes that have changed. `shared_fingerprint` covers what every route
  // depends on: the DBC files and "signals".
  RouteReader(Plan& plan, const std::map<std::string, Signal>& own_signals, std::string shared_fingerprint)
      : plan_(plan), own_signals_(own_signals), shared_fingerprint_(std::move(shared_fingerprint)) {}

  void read_route(const Value& value);
  void read_periodic(const Value& value);  // In periodic.cpp.
  [[nodiscard]] const std::vector<RuleOutput>& outputs() const { return outputs_; }
  [[nodiscard]] const std::vector<RuleReach>& reaches() const { return reaches_; }

  // For the entries of "isotp", which are named and reloaded like routes.
  [[nodiscard]] Plan& plan() const { return plan_; }
  [[nodiscard]] RouteContext context_for(const RoutePlan& route) const { return {plan_, own_signals_, route}; }
  // Reads "name" and "enabled".
  void name_route(const Fields& fields, RoutePlan& route, const std::string& default_name);
  [[nodiscard]] std::string fingerprint_of(const Value& value) const;

 private:
  RulePlan read_rule(const Value& value, RouteContext& route);
  void warn_of_duplicate_route(const Value& value, const RoutePlan& route);
  void add(const Value& value, RoutePlan route);

  Plan& plan_;
  const std::map<std::string, Signal>& own_signals_;
  std::string shared_fingerprint_;
  std::vector<RuleOutput> outputs_;
  std::vector<RuleReach> reaches_;
  std::map<std::string, std::size_t> names_;
  // By source and destination: the position of the route without rules that joins them.
  std::map<std::pair<std::string, std::string>, Mark> unfiltered_;
};

}  // namespace canroute
