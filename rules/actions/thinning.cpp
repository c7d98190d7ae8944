#include "rules/actions/thinning.h"

#include "rules/forecast.h"
#include "rules/id_table.h"

namespace canroute::actions {
namespace {

// `passes(state, passage)` decides whether a frame passes. `reshape(flow)` sets the worst-case timing of what passes.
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
  std::uint64_t digest = 0;  // A hash of a multi-frame message, which is too large to keep for each id.
  TimePoint time;
};

// FNV-1a. Each step is a bijection, so a change in a single byte always changes the hash.
std::uint64_t digest_of(std::span<const std::uint8_t> payload, const std::vector<std::uint8_t>& mask) {
  std::uint64_t digest = 0xCBF29CE484222325 ^ payload.size();
  for (std::size_t i = 0; i < payload.size(); ++i)
    digest = (digest ^ (i < mask.size() ? payload[i] & mask[i] : payload[i])) * 0x100000001B3;
  return digest;
}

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
      // If all ids share one counter, every frame that passes may have the same id, so its period may not grow.
      [factor = max_ids ? n : 1](Flow& flow) { flow.period = std::min(flow.period, Duration(1h)) * factor; });
}

ActionPtr on_change(const std::vector<std::uint8_t>& mask, std::optional<Duration> heartbeat, std::size_t max_ids) {
  return thin<LastPassed>(
      max_ids,
      [=](LastPassed& last, const Passage& passage) {
        if (passage.frame.remote) return true;  // A remote frame has no data to compare.
        Frame masked = passage.frame;
        if (passage.message != nullptr) masked.resize(0);
        for (std::size_t i = 0; i < std::min(mask.size(), masked.payload_size()); ++i) masked.data[i] &= mask[i];
        const std::uint64_t digest = passage.message != nullptr ? digest_of(passage.message->payload(), mask) : 0;
        const bool is_same = masked == last.masked && digest == last.digest;
        if (is_same && (!heartbeat || passage.origin.received - last.time < *heartbeat)) return false;
        last = {masked, digest, passage.origin.received};
        return true;
      },
      [](Flow&) {});
}

}  // namespace canroute::actions
