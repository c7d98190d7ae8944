// Says why a stream can miss its deadline, and what would help.
#pragma once

#include "analysis/analysis.h"
#include "analysis/bus_model.h"

namespace canroute {

// For the streams of one port. What all their explanations need is computed once.
class MissExplainer {
 public:
  // `streams` has the place in `traffic` of each member of the bus.
  MissExplainer(const Plan& plan, const KnownTraffic& traffic, const BusModel& bus,
                std::span<const std::size_t> streams, bool is_timed);

  // Sets the cause and the help. `excess` is by how much the deadline is missed.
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
  // Both by a number of members, taken in order of urgency.
  std::vector<double> load_{0};
  std::vector<std::size_t> of_other_nodes_{0};
};

}  // namespace canroute
