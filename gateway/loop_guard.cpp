#include "gateway/loop_guard.h"

namespace canroute {
namespace {

// How readily a frame is suspected, and how much delay an innocent one may suffer for it.
struct Vigilance {
  std::uint8_t laps;      // Quick returns that make a suspect.
  std::size_t most_held;  // Frames of one suspect. A loop has one for each time that its sender has sent it.
  unsigned most_rounds;   // Trials without a verdict.
  Duration immunity;
  Rate trials;
};
constexpr Vigilance kToNotice{16, 2, 6, 60s, {1s, 4}};
constexpr Vigilance kToEnd{3, 4, 24, 2s, {20ms, 8}};

constexpr unsigned kEvidenceNeeded = 3;
// Shorter than a control cycle of 1 ms, whose equal frames must not be delayed on a route that has not asked for it.
constexpr Duration kQuickestCycle = 800us;
// The same frame from both sides is rare enough to be suspect at a slower pace, as in a loop that has filled the
// queues.
constexpr Duration kLongestTwoWayLap = 50ms;
constexpr Duration kShortestHold = 2ms;
constexpr Duration kSchedulingSlack = 1ms;
constexpr Duration kLoopMemory = 10s;

const Vigilance& vigilance(bool ends_loops) { return ends_loops ? kToEnd : kToNotice; }

}  // namespace

// NOLINTNEXTLINE(cert-msc32-c,cert-msc51-cpp): each trial seeds it from the clock, so that a replay stays the same.
LoopGuard::LoopGuard(Host& host, Scheduler& scheduler, LoopWatch& shared, std::optional<Duration> lap)
    : host_(host), scheduler_(scheduler), shared_(shared), lap_(lap), timer_(scheduler, [this] { on_timer(); }) {
  immune_.fill({0, TimePoint::min()});
}

LoopGuard::~LoopGuard() { end_trial({}); }

Duration LoopGuard::longest_lap(const Frame& frame, bool is_two_way) const {
  const BitRates& rates = host_.own_condition().rates;
  const Duration on_wire = rates.known() ? 3 * wire_time(frame, rates) : 0ns;
  return std::max({lap_.value_or(kQuickestCycle), on_wire, is_two_way ? kLongestTwoWayLap : 0ns}) + host_.tunnel_time();
}

bool LoopGuard::is_on_trial(const Frame& frame, std::uint32_t print) const {
  return trial_ && trial_->print == print && trial_->id.value_or(frame.tagged_id()) == frame.tagged_id();
}

bool LoopGuard::admit_repeat(const Arrival& arrival, std::uint32_t print, TimePoint when) {
  const Frame& frame = arrival.frame;
  if (trial_ && is_on_trial(frame, print)) return continue_trial(*trial_, arrival, when);
  const TimePoint now = scheduler_.now();
  Sighting& last = sightings_[print % sightings_.size()];
  if (last.print != print) {
    if (last.score == 0 || --last.score == 0) last = {print, frame.tagged_id(), now};
    return true;
  }
  // A frame that had arrived before we routed the last one cannot be that one coming back.
  const Duration lap = when - last.routed;
  const std::uint32_t stride = std::max(frame.tagged_id(), last.id) - std::min(frame.tagged_id(), last.id);
  const bool is_two_way = last.also_sent && stride == 0;
  const bool has_returned = lap > 0ns && stride == last.stride && lap <= longest_lap(frame, is_two_way);
  const bool is_loop_known = now < known_until_ || (now < shared_.known_until && is_two_way);
  if (ends_loops() && is_loop_known && has_returned &&
      lap <= std::max(longest_lap(frame, false), 2 * shared_.known_lap)) {
    last = {};
    host_.route_looped(arrival);
    return false;
  }
  const int score = has_returned ? last.score + 1 : std::max(last.score - 1, 0);
  last = {print, frame.tagged_id(), now, stride, static_cast<std::uint8_t>(score)};
  if (score < vigilance(ends_loops()).laps) return true;
  // While another suspect has its trials, this one stays next in line.
  last.score = static_cast<std::uint8_t>(shared_.on_trial != nullptr ? score - 1 : 0);
  return shared_.on_trial != nullptr || !begin_trial(arrival, last, lap);
}

void LoopGuard::note_offered_repeat(const Frame& frame, std::uint32_t print) {
  Sighting& last = sightings_[print % sightings_.size()];
  if (last.print == print && last.id == frame.tagged_id()) last.also_sent = true;
  if (!trial_ || !is_on_trial(frame, print) || trial_->phase != Trial::Phase::kHolding) return;
  if (++trial_->other_direction == 2) timer_.no_later_than(trial_->since + trial_->least_hold);
}

bool LoopGuard::begin_trial(const Arrival& arrival, const Sighting& sighting, Duration lap) {
  const TimePoint now = scheduler_.now();
  const auto protects_it = [&](const auto& entry) { return entry.first == sighting.print && now < entry.second; };
  if (std::ranges::any_of(immune_, protects_it) || !host_.may_hold(arrival.frame) ||
      !trials_.admit(vigilance(ends_loops()).trials, now))
    return false;
  shared_.on_trial = this;
  dice_.seed(static_cast<std::uint32_t>(now.time_since_epoch().count()));
  dice_.discard(2);
  hold(trial_.emplace(
           Trial{sighting.print, sighting.stride == 0 ? std::optional(sighting.id) : std::nullopt, lap, lap * 3 / 2}),
       arrival);
  return true;
}

// The hold varies, so that two gateways which try the same frame get out of step. It ends early if the other direction
// runs on.
void LoopGuard::hold(Trial& trial, const Arrival& arrival) {
  trial.held.push_back(arrival);
  trial.phase = Trial::Phase::kHolding;
  trial.since = scheduler_.now();
  trial.other_direction = 0;
  const Duration shortest = std::max({3 * trial.lap, kShortestHold, trial.least_hold});
  timer_.after(shortest + shortest * static_cast<int>(dice_() % 64) / 64);
}

bool LoopGuard::continue_trial(Trial& trial, const Arrival& arrival, TimePoint when) {
  if (trial.phase != Trial::Phase::kHolding) return judge_return(trial, arrival, when);
  if (trial.held.size() < vigilance(ends_loops()).most_held) {
    hold(trial, arrival);
    return false;
  }
  end_trial(vigilance(ends_loops()).immunity);
  return true;
}

bool LoopGuard::judge_return(Trial& trial, const Arrival& arrival, TimePoint when) {
  const Duration delay = when - trial.since;
  const bool is_prompt =
      trial.phase == Trial::Phase::kAwaiting && delay > 0ns && delay <= 2 * trial.lap + kSchedulingSlack;
  if (is_prompt && (trial.other_direction >= 2 || host_.activity() == trial.activity + 1)) {
    trial.least_hold = (trial.held_for + delay) * 5 / 4;
    ++trial.evidence;
  }
  if (trial.evidence == kEvidenceNeeded) {
    const Duration lap = trial.lap;
    host_.report_loop(arrival.frame);
    end_trial(ends_loops() ? 0s : kLoopMemory);
    if (!ends_loops()) return true;
    known_until_ = shared_.known_until = scheduler_.now() + kLoopMemory;
    shared_.known_lap = lap;
    host_.route_looped(arrival);
    return false;
  }
  if (++trial.rounds > vigilance(ends_loops()).most_rounds) {
    end_trial(vigilance(ends_loops()).immunity);
    return true;
  }
  // A late return may be another gateway's trial, which can succeed only if we let the frame pass now and then.
  if (!is_prompt && dice_() % 2 == 0) {
    trial.phase = Trial::Phase::kSkipping;
    timer_.after(kLongestTwoWayLap + 8 * trial.lap);
    return true;
  }
  hold(trial, arrival);
  return false;
}

void LoopGuard::on_timer() {
  Trial& trial = trial_.value();
  if (trial.phase != Trial::Phase::kHolding) return end_trial({});
  for (const Arrival& arrival : std::exchange(trial.held, {})) host_.route(arrival);
  trial.phase = Trial::Phase::kAwaiting;
  trial.held_for = scheduler_.now() - std::exchange(trial.since, scheduler_.now());
  trial.activity = host_.activity();
  timer_.after(kLongestTwoWayLap + 8 * trial.lap);
}

void LoopGuard::end_trial(Duration immunity) {
  if (!trial_) return;
  const Trial trial = std::exchange(trial_, std::nullopt).value();
  timer_.cancel();
  shared_.on_trial = nullptr;
  if (immunity > 0ns)
    *std::ranges::min_element(immune_, {}, [](const auto& entry) { return entry.second; }) = {
        trial.print, scheduler_.now() + immunity};
  for (const Arrival& arrival : trial.held) host_.route(arrival);
}

}  // namespace canroute
