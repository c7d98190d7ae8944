// Compiles a route's rules into can-gw jobs that send exactly the same frames. No I/O.
//
// The kernel runs every job that matches, whereas only the first matching rule applies. So each rule's jobs get only
// the ids that no earlier rule matches. A job can only clear and invert fixed bits. The compiler finds those bits by
// running the rule's real actions on sample frames, so the kernel and the gateway cannot disagree. For an arithmetic
// action such as shift_id, the id range is split until the action amounts to fixed bit changes on each part.
#pragma once

#include "gateway/plan.h"

namespace canroute {

// Limited because, for each frame, the kernel tries most of an interface's jobs one after another.
inline constexpr std::size_t kMaxJobsOfRoute = 2048;

// Thrown for a rule that can-gw cannot carry out. The message is written for the user.
class NotOffloadable : public std::runtime_error {
 public:
  NotOffloadable(std::size_t rule, const std::string& reason) : std::runtime_error(reason), rule(rule) {}
  std::size_t rule;  // The rule's index in the route.
};

// Compiles the jobs for the source port `route.from[source]`. Throws NotOffloadable.
OffloadedSource compile_for_kernel(const RoutePlan& route, std::uint16_t source);

}  // namespace canroute
