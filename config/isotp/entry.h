// Reads the entries of "isotp". Each has two sides (sides.cpp) and its rules (rules.cpp), and conflicts.cpp checks them
// against each other and against the routes.
#pragma once

#include "config/routes.h"

namespace canroute {

const Shape& isotp_shape();
void read_isotp_entry(const Value& value, RouteReader& routes);
// Reads the value of a `max_size` key.
std::size_t read_diagnostic_size(const Value& value);

const Shape& isotp_side_shape();
// Reads "client" and "server".
void read_isotp_sides(const Fields& fields, const RouteContext& context, IsoTpPlan& entry);
// Returns the ids in the order in which they are written. Each range or mask is expanded in ascending order.
std::vector<TaggedId> read_ecu_ids(const Value& ids);
std::vector<std::uint32_t> read_ecu_numbers(const Value& ranges, std::uint32_t largest);

const Shape& isotp_rule_shape();
// Reads "rules" and "response_rules".
void read_isotp_rules(const Fields& fields, RouteContext& context, IsoTpPlan& entry);
std::uint8_t read_negative_response_code(const Value& value);

// Refuses addresses that two connections would share, and puts the entries that share an ECU in one group.
void check_isotp_together(Plan& plan, const std::vector<Value>& entries);
// Warns about routes that let diagnostic frames bypass an entry, or that try to filter services frame by frame.
void warn_of_unsafe_routes(const Plan& plan, const std::vector<RuleReach>& reaches, Diagnostics& diagnostics);

}  // namespace canroute
