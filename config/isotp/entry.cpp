#include "config/isotp/entry.h"

#include <fmt/core.h>

#include "can/frame_text.h"

namespace canroute {
namespace {

constexpr std::size_t kMaxIsoTpEntries = 256;
constexpr std::size_t kDefaultDiagnosticSize = std::size_t{64} << 10U;
constexpr std::size_t kSpareTransfers = 8;

void read_limits(const Fields& fields, const Plan& plan, IsoTpPlan& entry) {
  const auto of_port = plan.find_port(entry.client.port)->traits().largest_message;
  std::size_t& max_size = entry.route.max_diagnostic_size;
  max_size = of_port.value_or(kDefaultDiagnosticSize);
  fields.read("max_size", [&](const Value& size) {
    max_size = read_diagnostic_size(size);
    if (max_size > of_port.value_or(max_size))
      size.fail(fmt::format("this is larger than the client's port allows; raise 'max_size' of port {} too",
                            entry.client.port));
  });
  entry.max_transfers = std::min(kSpareTransfers + entry.server.ecus.size(), kMaxMessageMemory / max_size);
  fields.read("max_transfers", [&](const Value& count) {
    entry.max_transfers = count.whole<std::size_t>(2, 1024);
    if (entry.max_transfers * max_size > kMaxMessageMemory)
      count.fail("'max_transfers' messages of 'max_size' would take more than 64MiB; lower one of them");
  });
}

}  // namespace

const Shape& isotp_shape() {
  using namespace shapes;
  static const Shape shape = map({
      {"name", named("text"), "The `route` label of its metrics. Default: made from the ports and the first address."},
      enabled_key(),
      {"client", isotp_side_shape(), "The port and the addresses on the testers' side.", kRequired},
      {"server", isotp_side_shape(), "The port and the addresses on the ECUs' side. It has the same keys as `client`.",
       kRequired},
      {"rules", list(isotp_rule_shape()),
       "Rules for whole requests. The first rule that matches decides. A request that matches no rule is refused. "
       "Default: forward everything."},
      {"response_rules", list(isotp_rule_shape()), "Rules for whole responses, with the same keys as `rules`."},
      {"refuse_with", named("text"),
       "Answer a refused request with this negative response code, by name or number. Default: no answer."},
      {"response_pending", either(named("flag"), named("time")),
       "If the gateway delays a request, send \"response pending\" to the tester after this time. `false` turns that "
       "off. Default 40ms."},
      {"response_timeout", named("time"),
       "How long an ECU may take to begin its response, before other testers get their turn. Default 1s."},
      {"cut_through", named("flag"),
       "Begin to send a message as soon as its first bytes show that a rule forwards it unchanged. Default `false`."},
      {"max_size", named("size"),
       "The longest request or response, up to 1MiB. Default 64KiB, or the `max_size` of the client's `doip` port."},
      {"max_transfers", named("integer"),
       "How many messages of more than 64 bytes the gateway can hold at once. Default: 8, plus one for each ECU."},
  });
  return shape;
}

std::size_t read_diagnostic_size(const Value& value) {
  return static_cast<std::size_t>(value.size(std::size_t{1} << 10U, kLargestMessageBuffer));
}

void read_isotp_entry(const Value& value, RouteReader& routes) {
  const Fields fields(value, isotp_shape(), "an entry of 'isotp'");
  value.source().files_read.clear();
  IsoTpPlan entry;
  RouteContext context = routes.context_for(entry.route);
  read_isotp_sides(fields, context, entry);
  entry.route.from = {entry.client.port};
  entry.route.to = {entry.server.port};
  routes.name_route(fields, entry.route,
                    fmt::format("{}-to-{}-{:X}", entry.client.port, entry.server.port,
                                entry.server.ecus.front().request.id & kMaxExtendedId));
  read_limits(fields, context.plan, entry);
  fields.read("refuse_with", [&](const Value& code) { entry.refuse_with = read_negative_response_code(code); });
  fields.read("response_pending", [&](const Value& pending) {
    entry.pending_after = pending.time_or_flag(IsoTpPlan::kUsualPendingTime, 1ms);
  });
  fields.read_time("response_timeout", entry.response_timeout, 1ms);
  fields.read_flag("cut_through", entry.cut_through);
  read_isotp_rules(fields, context, entry);
  if (context.plan.isotp.size() == kMaxIsoTpEntries)
    value.fail(fmt::format("'isotp' has at most {} entries; one entry can hold a range of ECUs", kMaxIsoTpEntries));
  entry.route.latest = std::move(context.latest);
  entry.route.fingerprint = routes.fingerprint_of(value);
  routes.plan().isotp.push_back(std::move(entry));
}

}  // namespace canroute
