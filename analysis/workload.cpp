#include "analysis/workload.h"

#include <algorithm>
#include <span>

namespace canroute {

void Workload::add(const Demand& demand) {
  demands_.push_back(demand);
  load_ += demand.load();
}

Duration Workload::work_in(Duration window) {
  constexpr std::size_t kMinTermsBeforeUpdate = 256;
  if (window > reach_) {
    reach_ = 2 * window;
    tabulated_ = 0;
    at_once_ = {};
    steps_.clear();
  }
  // Update the table once summing term by term has cost as much as the update will.
  summed_ += demands_.size() - tabulated_;
  if (summed_ > kMinTermsBeforeUpdate + steps_.size() + 4 * (demands_.size() - tabulated_)) tabulate();

  const auto next = std::ranges::lower_bound(steps_, window, {}, &Step::after);
  Duration work = at_once_ + (next == steps_.begin() ? 0ns : std::prev(next)->work);
  for (const Demand& demand : std::span(demands_).subspan(tabulated_)) work += demand.work_in(window);
  return work;
}

void Workload::tabulate() {
  const auto known = std::ssize(steps_);
  for (std::size_t i = steps_.size(); i-- > 1;) steps_[i].work -= steps_[i - 1].work;
  for (const Demand& demand : std::span(demands_).subspan(tabulated_)) {
    const std::int64_t count = demand.count_in(1ns);
    at_once_ += count * demand.length;
    for (Duration after = count * demand.period - demand.jitter; after < reach_; after += demand.period)
      steps_.push_back({after, demand.length});
  }
  std::ranges::sort(steps_.begin() + known, steps_.end(), {}, &Step::after);
  std::ranges::inplace_merge(steps_, steps_.begin() + known, {}, &Step::after);
  for (std::size_t i = 1; i < steps_.size(); ++i) steps_[i].work += steps_[i - 1].work;
  tabulated_ = demands_.size();
  summed_ = 0;
}

}  // namespace canroute
