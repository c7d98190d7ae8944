#include "analysis/bus_model.h"

#include <algorithm>
#include <map>
#include <numeric>

namespace canroute {

void BusModel::index_members() {
  std::map<const void*, std::uint32_t> group_levels;
  for (const BusMember& member : members) {
    if (member.from_gateway) gateway_level = std::max(gateway_level, member.key);
    if (member.order_group != nullptr)
      group_levels[member.order_group] = std::max(group_levels[member.order_group], member.key);
  }
  for (BusMember& member : members)
    member.level = member.order_group != nullptr ? group_levels[member.order_group] : member.key;
  by_urgency.resize(members.size());
  std::iota(by_urgency.begin(), by_urgency.end(), 0);
  std::ranges::stable_sort(by_urgency, {}, [this](std::size_t place) { return members[place].key; });
}

}  // namespace canroute
