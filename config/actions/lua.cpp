// Reads the `lua` action.
#include "config/actions/table.h"
#include "config/signals/sources.h"
#include "rules/lua/script.h"
#include "text/units.h"

namespace canroute {
namespace {

using namespace shapes;

LuaParameter read_parameter(const Value& value) {
  LuaParameter parameter{.is_table = value.is_map() || value.is_list()};
  if (value.is_map()) {
    for (const auto& [key, item] : value.entries()) {
      parameter.keys.push_back(read_parameter(key));
      parameter.items.push_back(read_parameter(item));
    }
  } else if (value.is_list()) {
    for (const Value& item : value.each()) parameter.items.push_back(read_parameter(item));
  } else if (!value.is_null()) {
    const std::string& text = value.text();
    const bool plain = !value.node().quoted;
    const bool hex = text.starts_with("0x") && to_integer<std::int64_t>(text.substr(2), 16);
    if (plain && (value.is_word("true") || value.is_word("false"))) {
      parameter.scalar = value.flag();
    } else if (plain && (hex || to_integer<std::int64_t>(text))) {
      parameter.scalar = value.parse(parse_whole_number);
    } else if (plain && to_real(text)) {
      parameter.scalar = value.number();
    } else {
      parameter.scalar = text;
    }
  }
  return parameter;
}

// Puts blank lines in front of the script, so that Lua's line numbers match the configuration file.
void take_inline(const Value& text, LuaScript& script) {
  const bool is_block = text.text().find('\n') != std::string::npos;
  script.name = std::filesystem::path(text.source().diagnostics.file(text.node().mark)).filename();
  script.source = std::string(static_cast<std::size_t>(text.node().mark.line - (is_block ? 0 : 1)), '\n') + text.text();
}

void take_file(const Value& file, LuaScript& script) {
  script.name = file.text();
  script.source = file.file_text();
}

void gather_strings(const LuaParameter& parameter, std::vector<std::string>& strings) {
  if (const auto* text = std::get_if<std::string>(&parameter.scalar)) strings.push_back(*text);
  for (const LuaParameter& item : parameter.items) gather_strings(item, strings);
}

void find_latest_signals(LuaScript& script, RouteContext& route) {
  std::vector<std::string> parameters;
  gather_strings(script.parameters, parameters);
  try {
    script.latest = signals_for_script(script.source, parameters, route.plan);
  } catch (const BadName& bad) {
    const auto line = std::ranges::count(std::string_view(script.source).substr(0, bad.offset), '\n') + 1;
    throw BadInput(script.name + ":" + std::to_string(line) + ": " + bad.what());
  }
  for (const auto& entry : script.latest) route.latest.push_back(entry.second);
}

ActionPtr read_lua(const ActionInput& input) {
  RuleContext& rule = input.rule;
  rule.frame = {.most_length = rule.longest_payload()};  // A script can change the frame in any way.
  rule.ids_known = false;
  ++rule.route.script_uses;
  ActionPtr& shared = rule.route.scripts[input.value.node().canonical()];
  if (shared) return shared;

  LuaScript script{.parameters = {.is_table = true},
                   .message_room = rule.message_room(),
                   .is_diagnostic = rule.route.route.is_diagnostic(),
                   .databases = rule.databases(false)};
  if (input.value.is_map()) {
    const Fields fields = input.fields();
    if (fields.has("file") == fields.has("script")) input.value.fail("give either 'file' or 'script'");
    fields.has("file") ? take_file(fields["file"], script) : take_inline(fields["script"], script);
    fields.read("params", [&](const Value& params) { script.parameters = read_parameter(params); });
    fields.read_integer("instructions", script.instructions, 1000, 10'000'000);
    fields.read("memory", [&](const Value& size) {
      script.memory = static_cast<std::size_t>(size.size(128U << 10U, 256U << 20U));
    });
    fields.stop_if_errors();
  } else {
    input.value.text().find_first_of("(\n") == std::string::npos || input.value.text().ends_with(".lua")
        ? take_file(input.value, script)
        : take_inline(input.value, script);
  }
  find_latest_signals(script, rule.route);
  return shared = load_script(std::move(script));
}

}  // namespace

std::vector<ActionType> lua_action_types() {
  return {{"lua",
           either(named("text"),
                  map({{"file", named("file"), "The script."},
                       {"script", named("text"), "In place of `file`: the script's text."},
                       {"params", named("anything"), "What the script sees as the table `params`."},
                       {"instructions", named("integer"),
                        "The most Lua instructions that one call may run. Default 100000."},
                       {"memory", named("size"), "The most memory that the script may use. Default 4MiB."}})),
           "Runs a script's `on_frame`. The short form takes a file's name or the script's text.", read_lua}};
}

}  // namespace canroute
