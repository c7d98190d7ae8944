#include "analysis/arrivals.h"

#include <algorithm>
#include <cmath>
#include <map>
#include <utility>

namespace canroute {

Arrivals::Arrivals(const BusModel& bus) : bus_(bus), outputs_(bus.triggers.size()) {
  // The members are in the order in which the routes and their rules made them.
  for (std::size_t place = 0; place < bus.members.size(); ++place) {
    const BusMember& member = bus.members[place];
    if (member.from_gateway) (member.trigger ? outputs_[*member.trigger] : untriggered_).push_back(place);
  }
  std::map<std::size_t, std::vector<std::size_t>> by_port;
  for (std::size_t i = 0; i < bus.triggers.size(); ++i) by_port[bus.triggers[i].port].push_back(i);
  for (auto& entry : by_port) sources_.push_back(std::move(entry.second));
}

template <typename Weight>
Arrivals::Share Arrivals::share_of(const Trigger& trigger, Places outputs, std::span<const Duration> windows,
                                   Weight weight, Duration& widest) const {
  std::int64_t total = 0;
  std::int64_t of_earlier_routes = 0;
  std::int64_t of_route = 0;
  std::int64_t of_rule = 0;
  Duration window = kLeftOut;
  const BusMember* previous = nullptr;
  for (const std::size_t place : outputs) {
    if (windows[place] == kLeftOut) continue;
    const BusMember& member = bus_.members[place];
    if (previous != nullptr && member.route != previous->route) of_earlier_routes += std::exchange(of_route, 0);
    if (previous != nullptr && member.rule != previous->rule) of_rule = 0;
    of_rule += weight(member);
    of_route = std::max(of_route, of_rule);
    total += member.demand.count_in(windows[place] + 1ns) * weight(member);
    window = std::max(window, windows[place]);
    previous = &member;
  }
  if (previous == nullptr) return {};
  widest = std::max(widest, window + trigger.bunching);
  const std::int64_t each = of_earlier_routes + of_route;
  if (trigger.arrivals.period > 0ns) total = std::min(total, trigger.arrivals.count_in(window + 1ns) * each);
  return {static_cast<double>(total), static_cast<double>(each), static_cast<double>(trigger.arrivals.length.count())};
}

// Choosing the incoming frames that fit into the window is a knapsack problem. The first frame takes no room, because
// it only has to end in the window.
//
// The bound is the Lagrangian relaxation of that problem. For any `price` per unit of time on the source bus, no choice
// of frames is worth more than the sum of three terms: the price of the whole window, each frame's value above the
// price of its own wire time, and what the first frame saves by taking no room. The bound is lowest near the price at
// which the frames that are worth more than their wire time just fill the window.
double Arrivals::most_in_sequence(Duration window) {
  const auto time_of = [](const Share& share) { return share.total / share.each * share.spacing; };
  double best = 0;
  double needed = 0;
  double longest = 0;
  for (const Share& share : shares_) {
    best += share.total;
    needed += time_of(share);
    longest = std::max(longest, share.spacing);
  }
  if (needed <= static_cast<double>(window.count())) return best;
  // Rounded up, so that the result grows in discrete steps and a fixed-point iteration over it terminates.
  const double step = longest / 32;
  const double room = std::ceil(static_cast<double>(window.count()) / step) * step;

  std::ranges::sort(shares_, [](const Share& a, const Share& b) { return a.each * b.spacing > b.each * a.spacing; });
  const auto bound_at = [&](double price) {
    double sum = price * room;
    double saved = 0;
    for (const Share& share : shares_) {
      sum += std::max(share.total - price * time_of(share), 0.0);
      saved = std::max(saved, std::min(share.each, price * share.spacing));
    }
    return sum + saved;
  };
  double used = 0;
  for (const Share& share : shares_) {
    used += time_of(share);
    if (used > room) best = std::min(best, bound_at(share.each / share.spacing));
    if (used > room + longest) break;
  }
  return best;
}

template <typename Weight>
std::int64_t Arrivals::most(std::span<const Duration> windows, Weight weight) {
  constexpr double kRoundingError = 1e-3;
  std::int64_t sum = 0;
  for (const std::size_t place : untriggered_) {
    const BusMember& member = bus_.members[place];
    if (windows[place] != kLeftOut) sum += member.demand.count_in(windows[place] + 1ns) * weight(member);
  }
  for (const auto& triggers : sources_) {
    shares_.clear();
    Duration widest{};
    for (const std::size_t trigger : triggers) {
      const Share share = share_of(bus_.triggers[trigger], outputs_[trigger], windows, weight, widest);
      if (share.total > 0) shares_.push_back(share);
    }
    sum += static_cast<std::int64_t>(most_in_sequence(widest) + kRoundingError);
  }
  return sum;
}

Duration Arrivals::work_in(std::span<const Duration> windows, Duration extra) {
  return Duration(most(windows, [extra](const BusMember& member) { return (member.demand.length + extra).count(); }));
}

std::int64_t Arrivals::frames_in(std::span<const Duration> windows) {
  return most(windows, [](const BusMember& /*member*/) { return std::int64_t{1}; });
}

}  // namespace canroute
