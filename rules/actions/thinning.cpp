#include "rules/actions/thinning.h"

#include "rules/id_table.h"

namespace canroute::actions {
namespace {

// `passes` takes the state and the passage.
template <typename State, typename Function>
ActionPtr thin(std::optional<std::size_t> max_ids, Function passes) {
  const auto outcome = [](bool passed) { return passed ? Outcome::kForwarded : Outcome::kThrottled; };
  if (!max_ids)
    return make_action([=, state = State{}](Passage& passage) mutable { return outcome(passes(state, passage)); });
  return make_action([=, states = IdTable<State>(*max_ids)](Passage& passage) mutable {
    return outcome(passes(states[passage], passage));
  });
}

struct LastPassed {
  std::optional<Frame> masked;
  TimePoint time;
};

}  // namespace

ActionPtr rate_limit(Rate rate, std::optional<std::size_t> max_ids) {
  return thin<TokenBucket>(max_ids, [rate](TokenBucket& bucket, const Passage& passage) {
    return bucket.admit(rate, passage.origin.received);
  });
}

ActionPtr every_nth(std::uint32_t n, std::optional<std::size_t> max_ids) {
  return thin<std::uint32_t>(
      max_ids, [n](std::uint32_t& seen, const Passage&) { return std::exchange(seen, (seen + 1) % n) == 0; });
}

ActionPtr on_change(const std::vector<std::uint8_t>& mask, std::optional<Duration> heartbeat, std::size_t max_ids) {
  return thin<LastPassed>(max_ids, [=](LastPassed& last, const Passage& passage) {
    if (passage.frame.remote) return true;  // A request is no value.
    Frame masked = passage.frame;
    for (std::size_t i = 0; i < mask.size(); ++i) masked.data[i] &= mask[i];
    if (masked == last.masked && (!heartbeat || passage.origin.received - last.time < *heartbeat)) return false;
    last = {masked, passage.origin.received};
    return true;
  });
}

}  // namespace canroute::actions
