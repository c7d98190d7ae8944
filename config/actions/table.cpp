#include "config/actions/table.h"

#include <fmt/core.h>

namespace canroute {
namespace {

const std::vector<ActionType>& action_types() {
  static const std::vector<ActionType> types = [] {
    std::vector<ActionType> all;
    for (const auto group : {id_action_types, data_action_types, signal_action_types, translation_action_types,
                             protection_action_types, timing_action_types, lua_action_types}) {
      std::ranges::move(group(), std::back_inserter(all));
    }
    return all;
  }();
  return types;
}

bool may_be_bare(const Shape& shape) {
  return shape.name == "nothing" || (shape.kind == Shape::Kind::kEither && may_be_bare(shape.parts.front()));
}

const ActionType& find_action(const Value& name) {
  std::vector<std::string> names;
  for (const ActionType& type : action_types()) {
    if (equals_ignoring_case(type.name, name.text())) return type;
    names.emplace_back(type.name);
  }
  const std::string advice = suggestion(name.text(), names);
  name.fail("unknown action " + in_quotes(name.text()) + (advice.empty() ? "; use one of: " + join(names) : advice));
}

Pipeline read_steps(std::span<const Value> items, RuleContext& rule);

// Returns true if the action has consumed the actions after it, as `cyclic` does.
bool read_step(const Value& item, std::span<const Value> rest, RuleContext& rule, std::vector<Step>& steps) {
  if (item.is_map() && item.entries().size() != 1) {
    item.fail("write each action as its own list item, with a dash in front, because their order matters");
  }
  if (!rule.forwards) item.fail("nothing can follow 'drop'; move this action before it");
  const Value name = item.is_map() ? item.entries().front().first : item;
  const ActionType& type = find_action(name);
  constexpr std::array<std::string_view, 12> kAllowedInIsoTp = {"forward",  "drop",     "rate_limit", "lua",
                                                                "set_byte", "set_bits", "set_data",   "and",
                                                                "or",       "xor",      "copy_bytes", "set_length"};
  if (rule.route.route.is_diagnostic() && std::ranges::count(kAllowedInIsoTp, type.name) == 0) {
    name.fail(fmt::format("'{}' is for frames; in 'isotp', use one of: {}", type.name,
                          join({kAllowedInIsoTp.begin(), kAllowedInIsoTp.end()})));
  }
  const YamlNode nothing{.mark = item.node().mark};
  const Value value = item.is_map() ? item.entries().front().second : Value(nothing, item.source());
  if (value.is_null() && !may_be_bare(type.shape))
    name.fail(fmt::format("'{}' needs a value: {}", type.name, type.help));
  if (!value.is_null() && type.shape.name == "nothing")
    value.fail(fmt::format("'{0}' takes no value; write just '{0}'", type.name));

  // set_length is not listed, because an imported cangw rule can end by truncating the frame after its checksum.
  constexpr std::array<std::string_view, 13> kInvalidatesChecksum = {
      "set_byte",   "set_bits",     "set_data",     "and",         "or",      "xor",   "copy_bytes",
      "set_signal", "scale_signal", "clamp_signal", "copy_signal", "counter", "cyclic"};
  if (rule.is_protected && std::ranges::count(kInvalidatesChecksum, type.name) > 0) {
    name.warn(fmt::format("'{}' comes after the checksum and makes it invalid; move this action before the checksum",
                          type.name));
  }
  constexpr std::array<std::string_view, 11> kNeedOnlyTheId = {"forward",    "drop",       "set_id",     "shift_id",
                                                               "replace_id", "xor_id",     "set_format", "to_classic",
                                                               "set_j1939",  "rate_limit", "every_nth"};
  const bool sends_fixed_frame = (type.name == "emit" || type.name == "reply") && !value.is_map();
  if (std::ranges::count(kNeedOnlyTheId, type.name) == 0 && !sends_fixed_frame) ++rule.route.payload_uses;
  // It is not known which signals or which source address these actions set, so they turn off the warnings about
  // unfilled signals and about a placeholder address.
  constexpr std::array<std::string_view, 10> kWritesBytes = {"set_byte",   "set_bits", "set_data", "or",  "xor",
                                                             "copy_bytes", "counter",  "checksum", "e2e", "lua"};
  constexpr std::array<std::string_view, 5> kWritesWholeId = {"set_id", "shift_id", "replace_id", "xor_id", "lua"};
  if (std::ranges::count(kWritesBytes, type.name) > 0) rule.unfilled.clear();
  if (std::ranges::count(kWritesWholeId, type.name) > 0) rule.has_placeholder_address = false;
  bool took_rest = false;
  const ActionInput input{value, type.shape.kind == Shape::Kind::kEither ? type.shape.parts.back() : type.shape,
                          type.name, rule, [&] {
                            took_rest = true;
                            return read_steps(rest, rule);
                          }};
  steps.push_back({type.name, value.here([&] { return type.read(input); })});
  return took_rest;
}

Pipeline read_steps(std::span<const Value> items, RuleContext& rule) {
  std::vector<Step> steps;
  for (bool done = false; !items.empty() && !done; items = items.subspan(1)) {
    items.front().attempt([&] { done = read_step(items.front(), items.subspan(1), rule, steps); });
  }
  return Pipeline(std::move(steps));
}

}  // namespace

std::vector<Key> action_shapes() {
  std::vector<Key> keys;
  keys.reserve(action_types().size());
  for (const ActionType& type : action_types())
    keys.push_back({type.name, type.shape, type.help, may_be_bare(type.shape)});
  return keys;
}

Pipeline read_actions(const Value& value, RuleContext& context) {
  constexpr std::size_t kMaxActions = 256;
  const std::vector<Value> items = value.each();
  if (items.size() > kMaxActions) value.fail(fmt::format("a rule has at most {} actions", kMaxActions));
  Pipeline pipeline;
  if (value.attempt([&] { pipeline = read_steps(items, context); }) && context.forwards) context.check_legal(value);
  return pipeline;
}

Key fill_key() {
  return {"fill", shapes::named("integer"),
          "The initial value of each payload byte of a message. Default: 0, but in J1939 and NMEA 2000 each signal "
          "starts as \"not available\"."};
}

std::optional<std::uint8_t> read_fill(const Fields& fields) {
  return fields.has("fill") ? std::optional(fields["fill"].whole<std::uint8_t>(0, 255)) : std::nullopt;
}

std::optional<Blank> read_new_frame(const Fields& fields, RuleContext& rule) {
  if (fields.has("frame") && fields.has("message")) fields["message"].fail("give either 'frame' or 'message'");
  if (!fields.has("frame") && !fields.has("message")) return std::nullopt;
  rule.is_protected = false;
  if (const auto name = fields.find("message"))
    return rule.start_new_frame(*name, rule.message(*name, true), read_fill(fields));
  if (fields.has("fill")) fields["fill"].fail("'fill' applies only with 'message'");
  rule.built_at.reset();
  const Frame frame = fields["frame"].frame();
  rule.frame = FrameOutline::of(frame);
  rule.ids_changed = rule.is_new_frame = true;
  return Blank{frame};
}

}  // namespace canroute
