// Turns a route's rules into can-gw jobs that send exactly the same frames. No I/O.
//
// The kernel fires every job that matches, so each rule's jobs get only the ids that no earlier rule has taken. A job
// can clear and invert fixed bits, and nothing else. Which bits is found by running the rule's real actions on samples,
// so the two paths cannot drift apart. Where an action is arithmetic, as shift_id is, the ids are split until it
// amounts to fixed bits on each part.
#pragma once

#include "gateway/plan.h"

namespace canroute {

// The kernel tries most of an interface's jobs one after another, for each frame.
inline constexpr std::size_t kMaxJobsOfRoute = 2048;

// What the kernel cannot do, in words for the user.
class NotOffloadable : public std::runtime_error {
 public:
  NotOffloadable(std::size_t rule, const std::string& reason) : std::runtime_error(reason), rule(rule) {}
  std::size_t rule;  // Its place in the route.
};

// For the frames of the port at this place in the route's `from`. Throws NotOffloadable.
OffloadedSource compile_for_kernel(const RoutePlan& route, std::uint16_t source);

}  // namespace canroute
