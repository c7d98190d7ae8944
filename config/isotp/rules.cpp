// Reads the rules of an "isotp" entry. They become ordinary rules on whole messages: a condition on the service becomes
// a data pattern, and a condition on the ECU becomes a list of sources.
#include <fmt/core.h>

#include <set>

#include "can/frame_text.h"
#include "config/isotp/entry.h"
#include "config/lint.h"
#include "messages/uds/services.h"

namespace canroute {
namespace {

using namespace shapes;

std::uint8_t read_code(const Value& value, std::span<const uds::NamedCode> known, std::string_view what) {
  if (value.text().starts_with("0x") || value.text().starts_with("0X")) return value.whole<std::uint8_t>(0, 255);
  if (all_hex(value.text()))
    value.fail(fmt::format("write a {} by its name, or in hex with 0x in front: 0x{}", what, value.text()));
  std::vector<std::string> names;
  for (const auto& [code, name] : known) {
    if (value.is_word(name)) return code;
    names.emplace_back(name);
  }
  const std::string advice = suggestion(value.text(), names);
  value.fail(fmt::format("unknown {} {}{}", what, in_quotes(value.text()),
                         advice.empty() ? "; write its number, or one of: " + join(names) : advice));
}

std::vector<DataPattern> read_services(const Value& services, bool of_requests) {
  std::vector<DataPattern> patterns;
  for (const Value& item : services.some()) {
    const std::uint8_t service = read_code(item, uds::services(), "service");
    if (!of_requests) patterns.push_back({{uds::kNegativeResponse, service}, {0xFF, 0xFF}});
    patterns.push_back(
        {{static_cast<std::uint8_t>(service + (of_requests ? 0 : uds::kPositiveResponseOffset))}, {0xFF}});
  }
  return patterns;
}

// Keeps only the match's sources for which `is_wanted(ecu, functional)` is true.
template <typename Test>
void narrow_sources(const Value& where, const IsoTpPlan& entry, Match& match, Test is_wanted) {
  std::vector<std::uint16_t> sources;
  for (const bool functional : {false, true}) {
    for (std::size_t ecu = 0; ecu < entry.client.ecus.size() && (!functional || entry.client.functional); ++ecu) {
      const std::uint16_t source = IsoTpPlan::source_of(ecu, functional);
      if (is_wanted(entry.client.ecus[ecu], functional) &&
          (match.sources.empty() || std::ranges::count(match.sources, source) > 0))
        sources.push_back(source);
    }
  }
  if (sources.empty()) where.fail("nothing under 'client' is addressed like this");
  match.sources = std::move(sources);
}

void read_ecu_conditions(const Fields& fields, const IsoTpPlan& entry, Match& match) {
  using Ecu = IsoTpSidePlan::Ecu;
  const isotp::Address to_all = entry.client.functional.value_or(isotp::Address{});
  fields.read("id", [&](const Value& value) {
    const IdSet ids = value.ids();
    narrow_sources(value, entry, match, [&](const Ecu& ecu, bool functional) {
      return ids.contains(ecu.request.id) || ids.contains(ecu.response.id) || (functional && ids.contains(to_all.id));
    });
  });
  fields.read("address", [&](const Value& value) {
    const std::vector<std::uint32_t> numbers = read_ecu_numbers(value, UINT16_MAX);
    const auto is_listed = [&](const isotp::Address& address) {
      return std::ranges::count(numbers, address.byte ? *address.byte : address.id & kMaxExtendedId) > 0;
    };
    narrow_sources(value, entry, match, [&](const Ecu& ecu, bool functional) {
      return is_listed(ecu.request) || (functional && is_listed(to_all));
    });
  });
  fields.read("functional", [&](const Value& flag) {
    narrow_sources(flag, entry, match, [&](const Ecu& /*ecu*/, bool functional) { return functional == flag.flag(); });
  });
}

Match read_diagnostic_match(const Value& value, const RuleContext& context, const IsoTpPlan& entry, bool of_requests) {
  const Fields fields(value, isotp_match_shape(), "'match' in 'isotp'");
  Match match;
  read_ecu_conditions(fields, entry, match);
  read_payload_conditions(fields, context, match);
  fields.read("service", [&](const Value& services) {
    if (match.data.empty()) {
      match.data = read_services(services, of_requests);
    } else {  // `data` and `service` must both match, so exclude the messages that have none of these services.
      match.excluded.push_back({.excluded = {Match{.data = read_services(services, of_requests)}}});
    }
  });
  fields.read("not", [&](const Value& others) {
    for (const Value& other : others.some())
      match.excluded.push_back(read_diagnostic_match(other, context, entry, of_requests));
  });
  return match;
}

RulePlan read_diagnostic_rule(const Value& value, RouteContext& route, const IsoTpPlan& entry, bool of_requests,
                              std::string default_name) {
  const Fields fields(value, isotp_rule_shape(), "a rule of 'isotp'");
  RulePlan rule{.name = std::move(default_name), .place = value.place()};
  RuleContext context(route);
  fields.read("name", [&](const Value& name) { rule.name = read_label(name); });
  fields.read("match",
              [&](const Value& match) { rule.match = read_diagnostic_match(match, context, entry, of_requests); });
  fields.read("refuse_with", [&](const Value& code) { rule.refuse_with = read_negative_response_code(code); });
  context.begin({.most_length = context.longest_payload()});
  read_rule_actions(fields, context, rule);
  rule.only_forwards = context.forwards && !context.skips_or_repeats && !rule.needs_payload;
  if (rule.refuse_with && rule.only_forwards)
    fields["refuse_with"].fail("this rule forwards what it matches; add 'do: drop' to refuse it");
  return rule;
}

void read_rule_list(const Fields& fields, RouteContext& context, IsoTpPlan& entry, bool of_requests) {
  const std::string_view key = of_requests ? "rules" : "response_rules";
  const std::string prefix = of_requests ? "" : "response-";
  RoutePlan list{.max_diagnostic_size = entry.route.max_diagnostic_size};
  if (!fields.has(key))
    list.rules.push_back({.name = prefix + "1", .place = fields.value().place(), .only_forwards = true});
  fields.read(key, [&](const Value& rules) {
    if (!rules.is_list())
      rules.fail(fmt::format(
          "'{}' is a list: put a dash in front of each rule, or remove the key to forward everything", key));
    std::vector<Mark> marks;
    for (const Value& item : rules.some()) {
      item.attempt([&] {
        list.rules.push_back(
            read_diagnostic_rule(item, context, entry, of_requests, prefix + std::to_string(list.rules.size() + 1)));
        marks.push_back(item.node().mark);
      });
    }
    fields.stop_if_errors();
    warn_of_dead_rules(list, marks, rules.source().diagnostics);
  });
  std::ranges::move(list.rules, std::back_inserter(entry.route.rules));
}

}  // namespace

const Shape& isotp_match_shape() {
  static const Shape shape = map({
      {"service", one_or_list(named("text")),
       "Any of these UDS services, by name or number: `ReadDataByIdentifier`, `0x22`. In `response_rules`, this "
       "matches the positive and negative responses to the service."},
      {"data", one_or_list(named("bytes")),
       "The message starts with one of these patterns. Its first byte is the service."},
      {"length", one_or_list(named("range")), "Any of these lengths, in bytes."},
      {"id", one_or_list(named("ids")), "The ECUs that have one of these ids under `client`."},
      {"address", one_or_list(named("range")),
       "The ECUs that have one of these logical addresses or address bytes under `client`."},
      {"functional", named("flag"), "`true` matches functional requests, and `false` physical requests."},
      {"not", one_or_list(named("isotp match")), "The message meets none of these conditions."},
  });
  return shape;
}

const Shape& isotp_rule_shape() {
  static const Shape shape = map({
      {"name", named("text"),
       "The `rule` label of its metrics. Default: its number, with `response-` in front for a response rule."},
      {"match", named("isotp match"), "All of these conditions must hold. Default: every message."},
      {"do", one_or_list(named("action")),
       "What to do, in order: `drop`, `rate_limit`, `lua`, or an action on bytes. Default: forward."},
      {"refuse_with", named("text"),
       "The negative response code for messages that this rule drops. It overrides the entry's `refuse_with`."},
  });
  return shape;
}

std::uint8_t read_negative_response_code(const Value& value) {
  const std::uint8_t code = read_code(value, uds::negative_response_codes(), "negative response code");
  if (code == 0 || code == uds::kResponsePending) value.fail("this code does not refuse a request; choose another");
  return code;
}

void read_isotp_rules(const Fields& fields, RouteContext& context, IsoTpPlan& entry) {
  read_rule_list(fields, context, entry, true);
  entry.request_rules = entry.route.rules.size();
  read_rule_list(fields, context, entry, false);
  std::set<std::string_view> names;
  for (const RulePlan& rule : entry.route.rules) {
    if (!names.insert(rule.name).second)
      fields.value().fail("two rules of this entry have the name " + in_quotes(rule.name));
  }
}

}  // namespace canroute
