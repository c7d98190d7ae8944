#include "analysis/explanation.h"

#include <fmt/core.h>

#include "analysis/coarse_bounds.h"
#include "can/frame_text.h"

namespace canroute {

MissExplainer::MissExplainer(const Plan& plan, const KnownTraffic& traffic, const BusModel& bus,
                             std::span<const std::size_t> streams, bool is_timed)
    : plan_(plan), traffic_(traffic), bus_(bus), streams_(streams), is_timed_(is_timed), ideal_(streams.size()) {
  if (is_timed) ideal_ = ideal_responses(bus);
  for (const std::size_t place : bus.by_urgency) {
    const BusMember& member = bus.members[place];
    load_.push_back(load_.back() + (member.is_periodic() ? member.demand.load() : 0));
    other_node_counts_.push_back(other_node_counts_.back() + (member.from_gateway ? 0 : 1));
  }
}

std::size_t MissExplainer::count_up_to(std::uint32_t key) const {
  const auto key_of = [this](std::size_t place) { return bus_.members[place].key; };
  return static_cast<std::size_t>(std::ranges::upper_bound(bus_.by_urgency, key, {}, key_of) - bus_.by_urgency.begin());
}

std::string MissExplainer::id_at(std::uint32_t key) const {
  return id_text(traffic_.streams[streams_[bus_.by_urgency[count_up_to(key) - 1]]].frame.tagged_id());
}

void MissExplainer::explain(std::size_t member, Duration excess, Verdict& verdict) const {
  Reason reason = reason_for(member, excess, verdict);
  verdict.cause = std::move(reason.cause);
  verdict.help = std::move(reason.help);
}

MissExplainer::Reason MissExplainer::reason_for(std::size_t member, Duration excess, const Verdict& verdict) const {
  const MessageStream& stream = traffic_.streams[streams_[member]];
  const BusMember& own = bus_.members[member];
  if (excess <= 0ns)
    return {"it can wait in the transmit queue for longer than 'max_age', and is then dropped",
            "Raise 'max_age' under the port's 'queue'"};

  const bool waits_longer_before = verdict.end_to_end && verdict.in_gateway && stream.rule->deadline == 0ns &&
                                   *verdict.end_to_end - *verdict.in_gateway > verdict.on_bus;
  if (stream.source && (!own.arrivals_bounded || waits_longer_before)) {
    const MessageStream& source = traffic_.streams[*stream.source];
    const std::string& port = plan_.ports[source.port].name;
    return {fmt::format("most of its delay arises on '{}', before it reaches the gateway", port),
            fmt::format(
                "Give {} a lower id on '{}', or give its rule a 'deadline', which covers only the time in the gateway",
                id_text(source.frame.tagged_id()), port)};
  }
  if (!is_timed_) {
    return {"the time allowed for processing, tunnels and batching uses up its deadline",
            "Lower the allowances under 'analysis' if measurements support that, or give its rule a longer 'deadline'"};
  }
  const auto& ideal = ideal_[member];
  const bool ideal_node_is_on_time = ideal && (verdict.on_bus ? *verdict.on_bus - ideal->since_queued >= excess
                                                              : ideal->since_queued <= verdict.deadline);
  if (own.from_gateway && ideal_node_is_on_time) return reason_in_gateway(own);
  if (ideal && !verdict.on_bus) {
    return {"more urgent frames can pile up in the gateway, and then be sent back to back ahead of it",
            "Route fewer frames to this bus, or raise the bit rate"};
  }
  const std::size_t up_to = count_up_to(own.key);
  const std::string percent = fmt::format("{:.0f} %", 100 * load_[up_to]);
  if (up_to == 1) {
    return {fmt::format("it loads the bus to {} by itself, and can wait for a frame that has already started", percent),
            "Send it less often, allow it a longer deadline, or raise the bit rate"};
  }
  return {
      fmt::format("it loses arbitration to {}, and together they load the bus to {}",
                  counted(up_to - 1, "other message"), percent),
      fmt::format(
          "Give {} a lower id, slow down the other messages with 'rate_limit' or 'every_nth', or raise the bit rate",
          id_at(own.key))};
}

// For a frame that would be on time if the gateway always offered its most urgent frame.
MissExplainer::Reason MissExplainer::reason_in_gateway(const BusMember& own) const {
  if (bus_.overtaking == Overtaking::kAnyOrder) {
    return {
        "a route with 'offload' bypasses the priority queue, so it can wait behind every other frame that the gateway "
        "sends on this bus",
        "Remove 'offload' from the routes to this bus"};
  }
  if (own.level > own.key) {
    return {fmt::format("keep_order holds it behind {}", id_at(own.level)),
            fmt::format("Frames under 'keep_order' leave the transmit queue in order of arrival, so give {} a rule and "
                        "a route without 'keep_order'",
                        id_at(own.key))};
  }
  const std::string last = id_at(bus_.gateway_level);
  const std::size_t winners = other_node_counts_[count_up_to(bus_.gateway_level)];
  if (winners > other_node_counts_[count_up_to(own.key)]) {
    return {fmt::format("it can wait in the controller behind {}, which loses arbitration to {}", last,
                        counted(winners, "other message")),
            fmt::format("Give {} a lower id, or do not route it", last)};
  }
  if (bus_.pause) {
    return {"the controller pauses after each of the gateway's frames, and another node can take the bus in each pause",
            bus_.in_flight > 1
                ? "Lower 'in_flight', or use a controller with several transmit buffers"
                : "Raise the bit rate, or use 'in_flight: 2' on a controller with several transmit buffers"};
  }
  return {fmt::format("it can wait in the controller behind {} of the gateway",
                      counted(bus_.in_flight, "less urgent frame")),
          bus_.in_flight > 1 ? "Lower 'in_flight', or raise the bit rate" : "Raise the bit rate"};
}

}  // namespace canroute
