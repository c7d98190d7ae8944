#include "config/lint.h"

#include <fmt/core.h>

#include <set>
#include <unordered_map>

#include "can/frame_text.h"

namespace canroute {
namespace {

// These checks give only warnings, so on a huge configuration they stop after this many steps to keep loading fast.
constexpr std::int64_t kLintEffort = 20'000'000;

bool contradicts_itself(const Match& match, std::size_t message_room) {
  const FrameOutline outline = FrameOutline::of(match, message_room);
  const bool classic_only = match.fd == false || match.remote == true;
  const bool too_long_for_classic =
      outline.least_length > kMaxClassicLength && (message_room == 0 || match.remote == true);
  const std::size_t most = match.remote == true ? 0 : outline.most_length;
  const auto too_long = [most](const DataPattern& pattern) { return pattern.value.size() > most; };
  return outline.ids.empty() || !match.lengths[std::min(outline.most_length, kLongerThanAFrame)] ||
         (classic_only && (too_long_for_classic || match.fd == true || match.brs == true)) ||
         (!match.data.empty() && std::ranges::all_of(match.data, too_long)) || (most == 0 && !match.signals.empty());
}

struct Emission {
  IdPattern ids;
  const RuleOutput* rule;
  const std::string* source;
  bool renumbered;
};

void warn_of_collisions_on(const std::string& port, std::vector<Emission>& emissions, Diagnostics& diagnostics,
                           std::set<Mark>& warned) {
  std::ranges::sort(emissions, {}, [](const Emission& emission) { return emission.ids.value; });
  std::int64_t effort = kLintEffort;
  for (auto a = emissions.begin(); a != emissions.end(); ++a) {
    for (auto b = a + 1; b != emissions.end() && b->ids.value <= a->ids.last() && --effort > 0; ++b) {
      if (!a->ids.overlaps(b->ids) || !(a->renumbered || b->renumbered)) continue;
      if (*a->source == *b->source && (a->rule == b->rule || a->rule->incoming.overlaps(b->rule->incoming))) continue;
      const auto [first, second] = a->rule->mark < b->rule->mark ? std::pair(a, b) : std::pair(b, a);
      if (!warned.insert(second->rule->mark).second) continue;
      diagnostics.warn(second->rule->mark,
                       fmt::format("two sources send {} on port {}: this rule from {}, and the rule on {} from {}; "
                                   "give one of them another id",
                                   id_text(a->ids.value | b->ids.value), port, *second->source,
                                   diagnostics.line_of(first->rule->mark, second->rule->mark), *first->source));
    }
  }
}

}  // namespace

void warn_of_dead_rules(const RoutePlan& route, const std::vector<Mark>& marks, Diagnostics& diagnostics) {
  const std::vector<RulePlan>& rules = route.rules;
  std::vector<IdSet> ids;
  ids.reserve(rules.size());
  std::unordered_map<TaggedId, std::vector<std::size_t>> by_only_id;
  std::vector<std::size_t> wide;
  std::int64_t effort = kLintEffort;
  for (std::size_t i = 0; i < rules.size() && effort > 0; ++i) {
    const Match& match = rules[i].match;
    IdSet left = ids.emplace_back(match.possible_ids());
    if (contradicts_itself(match, route.message_room())) {
      diagnostics.warn(marks[i], "this rule can never match: its conditions exclude each other");
      continue;
    }
    const auto subtract = [&](std::size_t earlier) {
      effort -= std::ssize(left.patterns()) * std::ssize(ids[earlier].patterns());
      if (left.empty() || effort <= 0 || !left.overlaps(ids[earlier]) ||
          !rules[earlier].match.covers_ignoring_id(match))
        return;
      try {
        left = left.without(ids[earlier]);
      } catch (const BadInput&) {
        effort = 0;
      }
      if (!left.empty()) return;
      diagnostics.warn(
          marks[i],
          fmt::format(
              "this rule can never match: the rules up to line {} already match all of its frames; move it above them",
              marks[earlier].line));
    };
    std::ranges::for_each(wide, subtract);
    if (const auto only = ids[i].only_id()) {
      std::ranges::for_each(by_only_id[*only], subtract);
      by_only_id[*only].push_back(i);
      continue;
    }
    if (left.size() <= by_only_id.size()) {
      for (const auto& entry : by_only_id) std::ranges::for_each(entry.second, subtract);
    }
    wide.push_back(i);
  }
}

void warn_of_collisions(const Plan& plan, const std::vector<RuleOutput>& outputs, Diagnostics& diagnostics) {
  std::set<Mark> warned;
  std::map<std::string_view, std::vector<const RuleOutput*>> by_port;
  for (const RuleOutput& rule : outputs) {
    for (const std::string& port : rule.to) by_port[port].push_back(&rule);
  }
  for (const PortPlan& port : plan.ports) {
    if (!port.traits().ids_can_collide) continue;
    std::vector<Emission> emissions;
    for (const RuleOutput* output : by_port[port.name]) {
      const RuleOutput& rule = *output;
      for (const std::string& source : rule.from) {
        if (source == port.name && !rule.returns) continue;
        for (const IdPattern& ids : rule.outgoing.patterns())
          emissions.push_back({ids, &rule, &source, !rule.incoming.contains(ids.value)});
      }
      if (rule.outgoing.only_id() && rule.incoming.size() > 1 && rule.incoming.size() <= kMaxStandardId &&
          warned.insert(rule.mark).second) {
        diagnostics.warn(
            rule.mark,
            fmt::format("this rule sends {} different ids as {} on port {}, so a receiver cannot tell them apart by id",
                        rule.incoming.size(), id_text(rule.outgoing.patterns().front().value), port.name));
      }
    }
    warn_of_collisions_on(port.name, emissions, diagnostics, warned);
  }
}

}  // namespace canroute
