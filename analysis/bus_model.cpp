#include "analysis/bus_model.h"

#include <algorithm>
#include <utility>

namespace canroute {
namespace {

// How another member bears on a response.
enum class Bearing : std::uint8_t {
  kNone,
  kBlocks,      // One frame of it may just have started.
  kInterferes,  // Each of its frames goes first.
  kBunches,     // Likewise, and some may have been held back from before.
};

class Bounds {
 public:
  explicit Bounds(const BusModel& bus) : bus_(bus), gateway_level_(bus.level_on_bus()) {
    for (const BusMember& member : bus.members) {
      Duration& longest = member.from_gateway ? longest_own_ : longest_other_;
      longest = std::max(longest, member.demand.length);
      levels_.push_back(bus.level_in_queue(member));
    }
  }

  // While a frame less urgent than `own` sits in the gateway's FIFO, the gateway's urgent frames pile up behind it.
  [[nodiscard]] std::optional<Response> of_other_node(const BusMember& own) const {
    return respond(own, {}, [&](const BusMember& other) {
      if (other.key > own.key) return Bearing::kBlocks;
      return other.from_gateway && gateway_level_ > own.key ? Bearing::kBunches : Bearing::kInterferes;
    });
  }

  // Two bounds, both safe, of which the lower counts.
  [[nodiscard]] std::optional<Response> of_gateway(const BusMember& own) const {
    // Whatever the gateway has at the head of its FIFO competes at its least urgent level or better.
    const auto as_least_urgent = at_level(own, gateway_level_);
    // Or: from when the queue last had nothing as urgent, a full FIFO goes first, and then only what is more urgent.
    const std::uint32_t level = level_of(own);
    const auto behind_full_fifo =
        respond(own, longest_other_ + bus_.in_flight * (longest_own_ + refill_cost()), [&](const BusMember& other) {
          if (other.key > (other.from_gateway ? level : gateway_level_)) return Bearing::kNone;
          return !other.from_gateway || level_of(other) > level ? Bearing::kBunches : Bearing::kInterferes;
        });
    if (!as_least_urgent || !behind_full_fifo) return as_least_urgent ? as_least_urgent : behind_full_fifo;
    return Response{std::min(as_least_urgent->since_due, behind_full_fifo->since_due),
                    std::min(as_least_urgent->since_queued, behind_full_fifo->since_queued)};
  }

  [[nodiscard]] std::optional<Response> at_level(const BusMember& own, std::uint32_t level) const {
    return respond(own, {}, [level](const BusMember& other) {
      return other.key > level ? Bearing::kBlocks : Bearing::kInterferes;
    });
  }

 private:
  [[nodiscard]] std::uint32_t level_of(const BusMember& member) const {
    return levels_[static_cast<std::size_t>(&member - bus_.members.data())];
  }
  // In the gap, another node can start a frame.
  [[nodiscard]] Duration refill_cost() const { return bus_.refill_time ? *bus_.refill_time + longest_other_ : 0ns; }

  template <typename BearingOf>
  [[nodiscard]] std::optional<Response> respond(const BusMember& own, Duration blocking, BearingOf bearing_of) const {
    const Duration gap = own.from_gateway ? refill_cost() : 0ns;
    std::vector<Demand> higher;
    Duration longest_blocker{};
    for (const BusMember& other : bus_.members) {
      const Bearing bearing = &other == &own ? Bearing::kNone : bearing_of(other);
      if (bearing == Bearing::kNone) continue;
      if (bearing == Bearing::kBlocks || other.demand.period == 0ns) {
        longest_blocker = std::max(longest_blocker, other.demand.length);
        continue;
      }
      if (!other.arrivals_bounded || (bearing == Bearing::kBunches && !other.response)) return std::nullopt;
      Demand& demand = higher.emplace_back(other.demand);
      if (bearing == Bearing::kBunches)
        demand.jitter = std::max(demand.jitter, other.response->since_due - demand.length);
      if (other.from_gateway) demand.length += gap;
    }
    // In the gap before its own frame it can still be overtaken.
    return response_time({own.demand.length + gap, own.demand.period, own.demand.jitter},
                         std::max(blocking, longest_blocker), higher, bus_.bit_time + gap);
  }

  const BusModel& bus_;
  std::uint32_t gateway_level_;
  Duration longest_own_{};
  Duration longest_other_{};
  std::vector<std::uint32_t> levels_;
};

}  // namespace

std::uint32_t BusModel::level_on_bus() const {
  std::uint32_t level = 0;
  for (const BusMember& member : members) level = std::max(level, member.from_gateway ? member.key : 0);
  return level;
}

std::uint32_t BusModel::level_in_queue(const BusMember& own) const {
  std::uint32_t level = own.key;
  if (own.order_group == nullptr) return level;
  for (const BusMember& member : members)
    level = std::max(level, member.order_group == own.order_group ? member.key : 0);
  return level;
}

bool BusModel::refine() {
  const Bounds bounds(*this);
  bool changed = false;
  for (BusMember& member : members) {
    if (!member.response) continue;
    std::optional<Response> response;
    if (member.demand.period > 0ns && member.arrivals_bounded)
      response = member.from_gateway ? bounds.of_gateway(member) : bounds.of_other_node(member);
    changed = std::exchange(member.response, response) != response || changed;
  }
  return changed;
}

std::optional<Response> BusModel::ideal_response(const BusMember& own) const {
  return Bounds(*this).at_level(own, own.key);
}

}  // namespace canroute
