#include "rules/actions/thinning.h"

#include "rules/forecast.h"
#include "rules/id_table.h"

namespace canroute::actions {
namespace {

// `Passes` takes the state and the passage. `Reshape` takes a Flow, and gives it the timing that is left at worst.
template <typename State, typename Passes, typename Reshape>
class Thinning final : public Action {
 public:
  Thinning(std::optional<std::size_t> max_ids, Passes passes, Reshape reshape)
      : passes_(std::move(passes)), reshape_(reshape) {
    if (max_ids) by_id_.emplace(*max_ids);
  }
  Outcome apply(Passage& passage) override {
    return passes_(by_id_ ? (*by_id_)[passage] : shared_, passage) ? Outcome::kForwarded : Outcome::kThrottled;
  }
  bool forecast(Forecast& forecast) override {
    reshape_(forecast.flow);
    return true;
  }

 private:
  Passes passes_;
  Reshape reshape_;
  State shared_{};
  std::optional<IdTable<State>> by_id_;
};

template <typename State, typename Passes, typename Reshape>
ActionPtr thin(std::optional<std::size_t> max_ids, Passes passes, Reshape reshape) {
  return std::make_shared<Thinning<State, Passes, Reshape>>(max_ids, std::move(passes), reshape);
}

struct LastPassed {
  std::optional<Frame> masked;
  TimePoint time;
};

}  // namespace

ActionPtr rate_limit(Rate rate, std::optional<std::size_t> max_ids) {
  return thin<TokenBucket>(
      max_ids,
      [rate](TokenBucket& bucket, const Passage& passage) { return bucket.admit(rate, passage.origin.received); },
      [rate](Flow& flow) {
        if (flow.period >= rate.interval) return;
        flow.period = rate.interval;
        flow.jitter = rate.interval * (rate.burst - 1);
        flow.inherits_jitter = false;
      });
}

ActionPtr every_nth(std::uint32_t n, std::optional<std::size_t> max_ids) {
  return thin<std::uint32_t>(
      max_ids, [n](std::uint32_t& seen, const Passage&) { return std::exchange(seen, (seen + 1) % n) == 0; },
      // With one count for all ids, it may be the same id that passes each time.
      [factor = max_ids ? n : 1](Flow& flow) { flow.period = std::min(flow.period, Duration(1h)) * factor; });
}

ActionPtr on_change(const std::vector<std::uint8_t>& mask, std::optional<Duration> heartbeat, std::size_t max_ids) {
  return thin<LastPassed>(
      max_ids,
      [=](LastPassed& last, const Passage& passage) {
        if (passage.frame.remote) return true;  // A request is no value.
        Frame masked = passage.frame;
        for (std::size_t i = 0; i < mask.size(); ++i) masked.data[i] &= mask[i];
        if (masked == last.masked && (!heartbeat || passage.origin.received - last.time < *heartbeat)) return false;
        last = {masked, passage.origin.received};
        return true;
      },
      [](Flow&) {});
}

}  // namespace canroute::actions
