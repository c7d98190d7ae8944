// Says why a stream can miss its deadline, and what would help.
#pragma once

#include "analysis/analysis.h"
#include "analysis/bus_model.h"

namespace canroute {

// Explains the misses on one port. The constructor computes what all the explanations share.
class MissExplainer {
 public:
  // `streams` has, for each member of the bus, its index in `traffic.streams`.
  MissExplainer(const Plan& plan, const KnownTraffic& traffic, const BusModel& bus,
                std::span<const std::size_t> streams, bool is_timed);

  // Sets the verdict's `cause` and `help`. `excess` is the time by which the deadline is missed.
  void explain(std::size_t member, Duration excess, Verdict& verdict) const;

 private:
  struct Reason {
    std::string cause;
    std::string help;
  };
  [[nodiscard]] Reason reason_for(std::size_t member, Duration excess, const Verdict& verdict) const;
  [[nodiscard]] Reason reason_in_gateway(const BusMember& own) const;
  [[nodiscard]] std::size_t count_up_to(std::uint32_t key) const;
  [[nodiscard]] std::string id_at(std::uint32_t key) const;

  const Plan& plan_;
  const KnownTraffic& traffic_;
  const BusModel& bus_;
  std::span<const std::size_t> streams_;
  bool is_timed_;
  std::vector<std::optional<Response>> ideal_;  // By member.
  // Prefix sums over the members in order of urgency: entry n covers the n most urgent members.
  std::vector<double> load_{0};
  std::vector<std::size_t> other_node_counts_{0};
};

}  // namespace canroute
