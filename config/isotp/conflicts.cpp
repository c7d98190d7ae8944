// Checks the entries of "isotp" against each other, and the routes against them.
#include <fmt/core.h>

#include <set>

#include "can/frame_text.h"
#include "config/isotp/entry.h"

namespace canroute {
namespace {

// One use of an address on a port.
struct AddressUse {
  enum class Kind : std::uint8_t { kTesterEnd, kTesterFunctional, kEcuRequest, kEcuResponse, kEcuFunctional };
  Kind kind;
  isotp::Address address;
  std::size_t entry;
  IsoTpSidePlan::Ecu ecu;
};

std::vector<AddressUse> uses_of(const IsoTpSidePlan& side, bool is_client, std::size_t entry, bool has_messages) {
  using Kind = AddressUse::Kind;
  std::vector<AddressUse> uses;
  for (const IsoTpSidePlan::Ecu& ecu : side.ecus) {
    uses.push_back({is_client ? Kind::kTesterEnd : Kind::kEcuRequest, ecu.request, entry, ecu});
    if (!has_messages) uses.push_back({is_client ? Kind::kTesterEnd : Kind::kEcuResponse, ecu.response, entry, ecu});
  }
  if (side.functional)
    uses.push_back({is_client ? Kind::kTesterFunctional : Kind::kEcuFunctional, *side.functional, entry});
  return uses;
}

void join_groups(Plan& plan, std::size_t first, std::size_t second) {
  const std::size_t kept = std::min(plan.isotp[first].group, plan.isotp[second].group);
  const std::size_t merged = std::max(plan.isotp[first].group, plan.isotp[second].group);
  for (IsoTpPlan& entry : plan.isotp) entry.group = entry.group == merged ? kept : entry.group;
}

// Two uses of one address are allowed only if several entries lead to the same ECU, or if several entries receive the
// same functional request.
void check_pair(Plan& plan, const AddressUse& earlier, const AddressUse& use, const std::string& port,
                const std::vector<Value>& entries) {
  using Kind = AddressUse::Kind;
  const bool is_same_use = earlier.entry != use.entry && earlier.kind == use.kind && earlier.address == use.address;
  const IsoTpSidePlan& client = plan.isotp[use.entry].client;
  const IsoTpSidePlan& other_client = plan.isotp[earlier.entry].client;
  const Value& own = entries[use.entry];
  const std::string line = own.source().diagnostics.line_of(entries[earlier.entry].node().mark, own.node().mark);
  if (is_same_use && use.kind == Kind::kTesterFunctional) return;
  if (is_same_use && use.kind == Kind::kEcuFunctional && client.port == other_client.port &&
      client.functional == other_client.functional) {
    entries[use.entry].fail(
        fmt::format("the entry on {} sends the same functional requests on port {}, so each would go twice; put the "
                    "ECUs in one entry, or remove 'functional' from 'server' in both entries, so that each ECU gets "
                    "these requests at its own address",
                    line, port));
  }
  if (is_same_use && use.kind != Kind::kTesterEnd && earlier.ecu == use.ecu)
    return join_groups(plan, earlier.entry, use.entry);
  entries[use.entry].fail(fmt::format(
      "{} on port {} is used {}; each ECU needs its own request and response address", id_text(use.address.id), port,
      earlier.entry == use.entry ? "twice in this entry" : fmt::format("by the entry on {} too", line)));
}

bool takes_from(const RoutePlan& route, const RuleReach& rule, const std::string& port) {
  const auto source = std::ranges::find(route.from, port);
  return source != route.from.end() &&
         (rule.sources.empty() || std::ranges::count(rule.sources, source - route.from.begin()) > 0);
}

// Finds the first rule that can send one of these ids on port `to` for a frame from port `from`. Returns the rule's
// position and that id.
std::optional<std::pair<Mark, TaggedId>> find_bypass(const Plan& plan, const std::vector<RuleReach>& reaches,
                                                     const std::string& from, const std::string& to,
                                                     const std::vector<TaggedId>& ids) {
  // By route: the ids that an earlier rule matches regardless of their payload.
  std::map<std::size_t, std::set<TaggedId>> taken_before;
  for (const RuleReach& rule : reaches) {
    const RoutePlan& route = plan.routes[rule.route];
    if (!takes_from(route, rule, from) || (from == to && !route.returns_to(*plan.find_port(from)))) continue;
    std::set<TaggedId>& taken = taken_before[rule.route];
    for (const TaggedId id : ids) {
      const bool comes_in = !taken.contains(id) && rule.incoming.contains(id);
      const auto lets_it_out = [&](const RuleReach::Exit& exit) {
        return std::ranges::count(exit.ports, to) > 0 && (exit.ids ? exit.ids->contains(id) : comes_in);
      };
      if (std::ranges::any_of(rule.exits, lets_it_out)) return std::pair(rule.mark, id);
      if (comes_in && rule.takes_every_frame) taken.insert(id);
    }
  }
  return std::nullopt;
}

void warn_of_bypasses(const Plan& plan, const IsoTpPlan& entry, const std::vector<RuleReach>& reaches,
                      Diagnostics& diagnostics) {
  std::vector<TaggedId> requests;
  std::vector<TaggedId> responses;
  for (const IsoTpSidePlan::Ecu& ecu : entry.server.ecus) requests.push_back(ecu.request.id);
  for (const IsoTpSidePlan::Ecu& ecu : entry.client.ecus) responses.push_back(ecu.response.id);
  if (entry.server.functional) requests.push_back(entry.server.functional->id);
  // OBD requires ECUs on these ids to listen to its functional ids too, whether or not the entry names them.
  constexpr TaggedId kFixedAddressing = kExtendedTag | 0x18DA0000;
  if (std::ranges::any_of(requests, [](TaggedId id) { return id >= 0x7E0 && id <= 0x7E7; })) requests.push_back(0x7DF);
  if (std::ranges::any_of(requests, [](TaggedId id) { return (id & 0xFFFF0000) == kFixedAddressing; }))
    requests.push_back(kExtendedTag | 0x18DB33F1);

  if (const auto found = find_bypass(plan, reaches, entry.client.port, entry.server.port, requests)) {
    diagnostics.warn(
        found->first,
        fmt::format("this lets {0} pass from {1} to {2} around the rules of the isotp entry {3}; exclude the "
                    "diagnostic ids from the route, as in match: {{not: {{id: {0}}}}}",
                    id_text(found->second), entry.client.port, entry.server.port, in_quotes(entry.route.name)));
  }
  if (const auto found = find_bypass(plan, reaches, entry.server.port, entry.client.port, responses)) {
    diagnostics.warn(
        found->first,
        fmt::format("this lets {0} pass from {1} to {2}, where the isotp entry {3} sends it too, so a tester "
                    "gets frames twice; keep the diagnostic ids out of the route, as in match: {{not: {{id: {0}}}}}",
                    id_text(found->second), entry.server.port, entry.client.port, in_quotes(entry.route.name)));
  }
}

// Whether the rule tries to filter single frames by their service, with a pattern such as "0? 22" on a diagnostic id.
bool filters_services_by_frame(const RuleReach& rule) {
  IdSet request_ids = IdSet::range(0x7DF, 0x7E7);
  request_ids.add(IdSet(IdPattern::masked(kExtendedTag | 0x00DA0000, 0x03FE0000)));
  return rule.looks_at_service && !rule.exits.empty() && rule.incoming.without(request_ids).empty();
}

}  // namespace

void check_isotp_together(Plan& plan, const std::vector<Value>& entries) {
  std::map<std::pair<std::string, TaggedId>, std::vector<AddressUse>> known;
  for (std::size_t index = 0; index < plan.isotp.size(); ++index) {
    plan.isotp[index].group = index;
    entries[index].attempt([&] {
      for (const IsoTpSidePlan* side : {&plan.isotp[index].client, &plan.isotp[index].server}) {
        const bool has_messages = plan.find_port(side->port)->traits().largest_message.has_value();
        for (const AddressUse& use : uses_of(*side, side == &plan.isotp[index].client, index, has_messages)) {
          std::vector<AddressUse>& others = known[{side->port, use.address.id}];
          for (const AddressUse& other : others) {
            if (other.address.overlaps(use.address)) check_pair(plan, other, use, side->port, entries);
          }
          const auto is_same = [&](const AddressUse& other) { return other.address == use.address; };
          if (use.kind == AddressUse::Kind::kEcuFunctional || std::ranges::none_of(others, is_same))
            others.push_back(use);
        }
      }
    });
  }
}

void warn_of_unsafe_routes(const Plan& plan, const std::vector<RuleReach>& reaches, Diagnostics& diagnostics) {
  for (const IsoTpPlan& entry : plan.isotp) warn_of_bypasses(plan, entry, reaches, diagnostics);
  for (const RuleReach& rule : reaches) {
    if (!filters_services_by_frame(rule)) continue;
    diagnostics.warn(rule.mark,
                     "this rule cannot filter diagnostic services safely: in a long FD frame the second byte is the "
                     "length, so a write can pass as a read; use 'isotp', whose rules see whole requests");
  }
}

}  // namespace canroute
