#include "analysis/coarse_bounds.h"

#include <algorithm>
#include <utility>

namespace canroute {
namespace {

// Frames that the gateway has held back can reach the bus together with later frames, so their wait counts as jitter.
std::optional<Demand> demand_of(const BusMember& member, bool held_back, Duration extra_length = {}) {
  if (!member.arrivals_bounded || (held_back && !member.response)) return std::nullopt;
  Demand demand = member.demand;
  if (held_back && member.response) demand.jitter = std::max(demand.jitter, member.response->since_due - demand.length);
  demand.length += extra_length;
  return demand;
}

// The streams that win arbitration against a frame, and the frame's own stream.
class CompetingStreams {
 public:
  // An empty demand stands for a stream that has no bound.
  void add(const std::optional<Demand>& demand) { demand ? workload_.add(*demand) : void(++unbounded_); }
  void remove(const std::optional<Demand>& demand) { demand ? workload_.remove(*demand) : void(--unbounded_); }

  // `own` must have been added.
  std::optional<Response> response_of(const std::optional<Demand>& own, Duration blocking, Duration bit_time) {
    if (!own || unbounded_ > 0 || workload_.load() >= 1) return std::nullopt;
    return response_time(
        *own, blocking, [&](Duration window) { return workload_.work_in(window) - own->work_in(window); }, bit_time);
  }

 private:
  Workload workload_;
  int unbounded_ = 0;
};

template <typename Counts>
Duration longest_frame(const BusModel& bus, Counts counts) {
  Duration longest{};
  for (const BusMember& member : bus.members) {
    if (counts(member)) longest = std::max(longest, member.demand.length);
  }
  return longest;
}

// The classic response-time analysis, in which each member competes with its own key. Computes only the members for
// which `wanted` is true.
template <typename Wanted>
std::vector<std::optional<Response>> responses_by_key(const BusModel& bus, bool gateway_holds_back, Wanted wanted) {
  const auto& order = bus.by_urgency;
  std::vector<Duration> blocking(order.size() + 1,
                                 longest_frame(bus, [](const BusMember& member) { return !member.is_periodic(); }));
  for (std::size_t rank = order.size(); rank-- > 0;)
    blocking[rank] = std::max(blocking[rank + 1], bus.members[order[rank]].demand.length);

  std::vector<std::optional<Response>> responses(order.size());
  CompetingStreams rivals;
  std::size_t added = 0;
  for (const std::size_t place : order) {
    const BusMember& own = bus.members[place];
    if (!own.is_periodic() || !wanted(own)) continue;
    for (; added < order.size() && bus.members[order[added]].key <= own.key; ++added) {
      const BusMember& other = bus.members[order[added]];
      if (other.is_periodic()) rivals.add(demand_of(other, gateway_holds_back && other.from_gateway));
    }
    responses[place] = rivals.response_of(demand_of(own, false), blocking[added], bus.bit_time);
  }
  return responses;
}

class GatewayBounds {
 public:
  explicit GatewayBounds(const BusModel& bus) : bus_(bus), responses_(bus.members.size()) {
    // During a pause, a frame that would have lost arbitration to the gateway can start. Frames that would have won are
    // counted as interference already.
    if (bus.pause)
      pause_cost_ = *bus.pause + longest_frame(bus, [&](const BusMember& one) { return bus.only_blocks_gateway(one); });
    for (const std::size_t place : bus.by_urgency) {
      if (bus.members[place].from_gateway && bus.members[place].is_periodic()) own_.push_back(place);
    }
  }

  std::vector<std::optional<Response>> find() && {
    bound_as_least_urgent();
    if (bus_.overtaking != Overtaking::kAnyOrder) bound_behind_full_fifo();
    return std::move(responses_);
  }

 private:
  [[nodiscard]] std::optional<Demand> own_demand(const BusMember& member, bool held_back) const {
    return demand_of(member, held_back, pause_cost_);
  }

  [[nodiscard]] CompetingStreams other_nodes(bool held_back) const {
    CompetingStreams rivals;
    for (const BusMember& member : bus_.members) {
      if (!member.from_gateway && !bus_.only_blocks_gateway(member)) rivals.add(demand_of(member, held_back));
    }
    return rivals;
  }

  void bound(std::size_t place, CompetingStreams& rivals, Duration blocking) {
    const BusMember& own = bus_.members[place];
    if (!own.response) return;
    // A frame can still be overtaken in the pause before it.
    responses_[place] =
        tighter(responses_[place], rivals.response_of(own_demand(own, false), blocking, bus_.bit_time + pause_cost_));
  }

  // The frame at the head of the gateway's FIFO is at least as urgent as the gateway's least urgent key, so every frame
  // is bounded as if it had that key. This bound holds for any order of the gateway's frames.
  void bound_as_least_urgent() {
    CompetingStreams rivals = other_nodes(false);
    for (const std::size_t place : own_) rivals.add(own_demand(bus_.members[place], false));
    const Duration blocking =
        longest_frame(bus_, [&](const BusMember& one) { return bus_.only_blocks_gateway(one) || !one.is_periodic(); });
    for (const std::size_t place : own_) bound(place, rivals, blocking);
  }

  // Counts from the last instant at which the transmit queue held no frame as urgent as this one. After that instant a
  // full FIFO is sent first, and then only more urgent frames.
  void bound_behind_full_fifo() {
    const Duration blocking =
        longest_frame(bus_, [](const BusMember& one) { return !one.from_gateway; }) +
        bus_.in_flight * (longest_frame(bus_, [](const BusMember& one) { return one.from_gateway; }) + pause_cost_);
    std::vector<std::size_t> by_level = own_;
    std::ranges::stable_sort(by_level, {}, [&](std::size_t place) { return bus_.members[place].level; });
    CompetingStreams rivals = other_nodes(true);
    std::size_t added = 0;
    std::size_t released = 0;
    for (const std::size_t place : by_level) {
      const std::uint32_t level = bus_.members[place].level;
      // A stream counts as held back for as long as its group has a frame that is less urgent than `level`.
      for (; added < own_.size() && bus_.members[own_[added]].key <= level; ++added) {
        const BusMember& other = bus_.members[own_[added]];
        rivals.add(own_demand(other, other.level > other.key));
      }
      for (; released < by_level.size() && bus_.members[by_level[released]].level <= level; ++released) {
        const BusMember& other = bus_.members[by_level[released]];
        if (other.level == other.key) continue;
        rivals.remove(own_demand(other, true));
        rivals.add(own_demand(other, false));
      }
      bound(place, rivals, blocking);
    }
  }

  const BusModel& bus_;
  Duration pause_cost_{};
  std::vector<std::size_t> own_;  // The gateway's periodic members, by urgency.
  std::vector<std::optional<Response>> responses_;
};

// A member that has become unbounded stays unbounded, so that the iteration terminates.
template <typename Wanted>
bool adopt_responses(BusModel& bus, const std::vector<std::optional<Response>>& responses, Wanted wanted) {
  bool changed = false;
  for (std::size_t place = 0; place < responses.size(); ++place) {
    BusMember& member = bus.members[place];
    if (member.response && wanted(member))
      changed = std::exchange(member.response, responses[place]) != responses[place] || changed;
  }
  return changed;
}

}  // namespace

bool raise_responses(BusModel& bus) {
  bool changed = false;
  for (const bool held_back : {true, false}) {
    const auto wanted = [&](const BusMember& member) {
      return member.response && !member.from_gateway && bus.holds_back_frames_above(member.key) == held_back;
    };
    changed = adopt_responses(bus, responses_by_key(bus, held_back, wanted), wanted) || changed;
  }
  return adopt_responses(bus, GatewayBounds(bus).find(), [](const BusMember& one) { return one.from_gateway; }) ||
         changed;
}

std::vector<std::optional<Response>> ideal_responses(const BusModel& bus) {
  return responses_by_key(bus, false, [](const BusMember& /*member*/) { return true; });
}

}  // namespace canroute
