#include "gateway/loop_guard.h"

#include <algorithm>
#include <utility>

namespace canroute {
namespace {

// How readily a frame is suspected, and how much a frame that is not looping may be delayed by trials.
struct Sensitivity {
  std::uint8_t laps;     // This many quick returns make a frame a suspect.
  unsigned most_rounds;  // A trial gives up after this many rounds.
  Duration immunity;
  Rate trials;
};
constexpr Sensitivity kWhenReportingLoops{12, 8, 60s, {1s, 4}};
constexpr Sensitivity kWhenBreakingLoops{3, 24, 2s, {20ms, 8}};

// The most copies of one suspect that are held. A loop contains one copy for each time the original sender sent it.
constexpr std::size_t kMaxHeldOnTrial = 4;
constexpr unsigned kEvidenceNeeded = 3;
// The default lap. It is below 1 ms, so that the identical frames of a 1 ms control cycle are not delayed on a route
// that has not asked for that.
constexpr Duration kQuickestCycle = 800us;
// After a stall, a sender or a tunnel delivers its backlog in a burst, in which every periodic frame repeats quickly. A
// loop with so short a lap can carry only a few frames, so by default a frame is not suspected if more came in between.
constexpr std::uint16_t kMaxFramesInAQuickLap = 4;
// The same frame rarely appears in both directions, so it is suspected even with a long lap, such as that of a loop
// which has filled the transmit queues.
constexpr Duration kLongestTwoWayLap = 50ms;
constexpr unsigned kRepeatsOfAStorm = 200;
constexpr Duration kLongestLapInAStorm = 100ms;
constexpr Duration kTwoGateways = 500us;
constexpr int kTwoWayWeight = 3;
constexpr Duration kTrialBackoff = 20ms;
constexpr Duration kShortestHold = 2ms;
constexpr Duration kSchedulingSlack = 1ms;
constexpr Duration kLoopMemory = 10s;

const Sensitivity& sensitivity_for(bool ends_loops) { return ends_loops ? kWhenBreakingLoops : kWhenReportingLoops; }

}  // namespace

// NOLINTNEXTLINE(cert-msc32-c,cert-msc51-cpp): each trial seeds it from the clock, so that a replay stays the same.
LoopGuard::LoopGuard(Host& host, Scheduler& scheduler, LoopWatch& shared, std::optional<Duration> lap)
    : host_(host),
      scheduler_(scheduler),
      shared_(shared),
      lap_(lap),
      timer_(scheduler, [this] { on_timer(); }),
      hold_limit_timer_(scheduler, [this] { end_trial(sensitivity_for(ends_loops()).immunity); }) {
  immune_.fill({0, TimePoint::min()});
}

void LoopGuard::stop() {
  if (shared_.on_trial != nullptr) shared_.on_trial->end_trial({});
}

Duration LoopGuard::longest_lap(const Frame& frame, bool is_two_way) const {
  const BitRates& rates = host_.own_condition().rates;
  // The tunnel delay is added only with `break_loops`. Otherwise most periodic frames on a slow link, and ISO-TP flow
  // control frames, would become suspects by default.
  const Duration through_tunnels = ends_loops() ? host_.tunnel_time() : 0ns;
  const Duration two_way =
      ends_loops() && two_way_repeats_ > kRepeatsOfAStorm ? kLongestLapInAStorm : kLongestTwoWayLap;
  const Duration on_wire = rates.known() ? 2 * wire_time(frame, rates) + kTwoGateways : 0ns;
  return std::max({lap_.value_or(kQuickestCycle), on_wire, is_two_way ? two_way : 0ns}) + through_tunnels;
}

bool LoopGuard::is_on_trial(const Frame& frame, std::uint32_t hash) const {
  return trial_ && trial_->hash == hash && trial_->id.value_or(frame.tagged_id()) == frame.tagged_id();
}

bool LoopGuard::is_known_to_circle(const Frame& frame, Duration lap) const {
  const TimePoint now = scheduler_.now();
  const bool is_known = now < known_until_ || (now < shared_.known_until && shared_.is_known_two_way);
  const Duration usual = now < shared_.slow_until ? shared_.slowest_lap : shared_.known_lap;
  return is_known && lap > 0ns && lap <= std::max(longest_lap(frame, false), 2 * usual);
}

void LoopGuard::note_two_way_repeat() {
  if (scheduler_.now() - 1s > counting_since_) {
    counting_since_ = scheduler_.now();
    two_way_repeats_ = 0;
  }
  ++two_way_repeats_;
}

bool LoopGuard::admit_repeat(const Arrival& arrival, std::uint32_t hash, TimePoint when) {
  const Frame& frame = arrival.frame;
  if (trial_ && is_on_trial(frame, hash)) return continue_trial(*trial_, arrival, when);
  const TimePoint now = scheduler_.now();
  Sighting& last = sighting_of(hash);
  if (last.hash != hash) {
    if (last.score == 0 || --last.score == 0) last = sighting_now(frame, hash);
    return true;
  }
  // If the lap is not positive, this frame arrived before we routed the previous copy, so it is not that copy
  // returning.
  const Duration lap = when - last.routed;
  const std::uint32_t stride = std::max(frame.tagged_id(), last.id) - std::min(frame.tagged_id(), last.id);
  const bool is_two_way = last.also_sent && stride == 0;
  const auto arrival_number = static_cast<std::uint16_t>(arrivals_);
  const bool is_in_a_burst =
      !ends_loops() && !is_two_way && static_cast<std::uint16_t>(arrival_number - last.arrival) > kMaxFramesInAQuickLap;
  const bool has_returned =
      lap > 0ns && stride == last.stride && !is_in_a_burst && lap <= longest_lap(frame, is_two_way);
  if (is_two_way) note_two_way_repeat();
  if (ends_loops() && stride == last.stride && is_known_to_circle(frame, lap)) {
    last = {};
    host_.route_looped(arrival);
    return false;
  }
  const int score = has_returned ? last.score + (is_two_way ? kTwoWayWeight : 1) : std::max(last.score - 1, 0);
  const int laps = sensitivity_for(ends_loops()).laps;
  last = {hash, frame.tagged_id(), now, stride, arrival_number, static_cast<std::uint8_t>(std::min(score, laps))};
  // During a trial other suspects are held, but the frame on trial must keep circulating in the opposite direction.
  if (shared_.on_trial != nullptr) {
    if (!has_returned || score < 2 || shared_.on_trial->is_on_trial(frame, hash)) return true;
    shared_.slowest_lap = std::max(shared_.slowest_lap, lap);
    return !wait_for_verdict(arrival);
  }
  return score < laps || now < shared_.next_trial || !begin_trial(arrival, last, lap, is_two_way);
}

// In a confirmed two-way loop, the other gateway delivers a duplicate of each frame that we send to this port.
void LoopGuard::note_offered_repeat(const Frame& frame, std::uint32_t hash) {
  Sighting& last = sighting_of(hash);
  shared_.is_known_two_way = shared_.is_known_two_way && scheduler_.now() < shared_.known_until;
  if (shared_.is_known_two_way) last = {hash, frame.tagged_id(), scheduler_.now() - 1ns};
  if (last.hash == hash && last.id == frame.tagged_id()) last.also_sent = true;
  if (!trial_ || !is_on_trial(frame, hash)) return;
  trial_->is_two_way = true;
  if (trial_->phase == Trial::Phase::kHolding && ++trial_->other_direction == 2)
    timer_.no_later_than(trial_->since + trial_->least_hold);
}

bool LoopGuard::begin_trial(const Arrival& arrival, const Sighting& sighting, Duration lap, bool is_two_way) {
  const TimePoint now = scheduler_.now();
  const auto protects_it = [&](const auto& entry) { return entry.first == sighting.hash && now < entry.second; };
  if (std::ranges::any_of(immune_, protects_it) || !host_.may_hold(arrival.frame) ||
      !trials_.admit(sensitivity_for(ends_loops()).trials, now))
    return false;
  shared_.on_trial = this;
  shared_.slowest_lap = now < shared_.slow_until ? std::max(shared_.slowest_lap, lap) : lap;
  limit_wait(arrival);
  random_.seed(static_cast<std::uint32_t>(now.time_since_epoch().count() + host_.activity()) + random_());
  random_.discard(2);
  const auto id = sighting.stride == 0 ? std::optional(sighting.id) : std::nullopt;
  hold(trial_.emplace(
           Trial{.hash = sighting.hash, .id = id, .lap = lap, .least_hold = lap * 3 / 2, .is_two_way = is_two_way}),
       arrival);
  return true;
}

// The hold time has a random part, so that two gateways testing the same frame get out of step. The hold ends early if
// the frame keeps circulating in the opposite direction.
void LoopGuard::hold(Trial& trial, const Arrival& arrival) {
  shared_.held.push_back({this, arrival, true});
  ++trial.held;
  trial.phase = Trial::Phase::kHolding;
  trial.since = scheduler_.now();
  trial.other_direction = 0;
  const Duration shortest = std::max({(trial.is_two_way ? 3 : 2) * trial.lap, kShortestHold, trial.least_hold});
  timer_.after(shortest + kShortestHold * static_cast<int>(random_() % 64) / 128);
}

// Ends the trial at the latest when this frame has used up half of the time that it has left before it expires.
void LoopGuard::limit_wait(const Arrival& arrival) {
  const TimePoint now = scheduler_.now();
  shared_.on_trial->hold_limit_timer_.no_later_than(now + (arrival.origin + host_.shortest_max_age() - now) / 2);
}

// Holds the frame until the trial ends, or returns false if it cannot. The last slots are reserved for frames on trial.
bool LoopGuard::wait_for_verdict(const Arrival& arrival) {
  if (shared_.held.size() + kMaxHeldOnTrial >= shared_.held.capacity() || !host_.may_hold(arrival.frame)) return false;
  shared_.held.push_back({this, arrival, false});
  limit_wait(arrival);
  if (trial_) ++trial_->activity;
  return true;
}

bool LoopGuard::continue_trial(Trial& trial, const Arrival& arrival, TimePoint when) {
  if (trial.phase != Trial::Phase::kHolding) return judge_return(trial, arrival, when);
  if (trial.held < kMaxHeldOnTrial) {
    hold(trial, arrival);
    return false;
  }
  end_trial(sensitivity_for(ends_loops()).immunity);
  return true;
}

bool LoopGuard::judge_return(Trial& trial, const Arrival& arrival, TimePoint when) {
  const Duration delay = when - trial.since;
  if (trial.phase == Trial::Phase::kAwaiting && delay > 0ns && delay <= 2 * trial.lap + kSchedulingSlack &&
      (trial.other_direction >= 2 || host_.activity() == trial.activity + 1)) {
    trial.least_hold = (trial.held_for + delay) * 5 / 4;
    trial.lap = std::min(trial.lap, 2 * delay);
    if (++trial.evidence == kEvidenceNeeded) return confirm_loop(trial, arrival);
  }
  if (++trial.rounds > sensitivity_for(ends_loops()).most_rounds) {
    end_trial(sensitivity_for(ends_loops()).immunity);
    return true;
  }
  hold(trial, arrival);
  return false;
}

// The loop is confirmed. Returns true if the caller should still route the frame.
bool LoopGuard::confirm_loop(Trial& trial, const Arrival& arrival) {
  host_.report_loop(arrival.frame);
  if (!ends_loops()) {
    end_trial({});
    shared_.next_trial = scheduler_.now() + kLoopMemory;
    return true;
  }
  known_until_ = shared_.known_until = scheduler_.now() + kLoopMemory;
  shared_.known_lap = trial.lap;
  shared_.slow_until = scheduler_.now() + 8 * shared_.slowest_lap;
  shared_.is_known_two_way = trial.is_two_way;
  for (const LoopWatch::Held& held : shared_.held) held.guard->host_.route_looped(held.arrival);
  shared_.held.clear();
  end_trial({});
  host_.route_looped(arrival);
  return false;
}

template <typename Test>
void LoopGuard::release_if(Test test) {
  for (auto held = shared_.held.begin(); held != shared_.held.end();) {
    if (!test(*held)) {
      ++held;
      continue;
    }
    const LoopWatch::Held leaving = *held;
    held = shared_.held.erase(held);
    leaving.guard->host_.route(leaving.arrival);
    leaving.guard->sighting_of(payload_hash(leaving.arrival.frame)).routed = scheduler_.now();
  }
}

// Keeps frames with the same id in order. If a frame with this id is on trial, the new frame is held behind it. Other
// held frames with this id are released first. Returns true if the caller should route the new frame.
bool LoopGuard::keep_in_order(const Arrival& arrival) {
  const auto is_ahead = [&](const LoopWatch::Held& held) {
    return held.guard == this && held.arrival.frame.tagged_id() == arrival.frame.tagged_id();
  };
  if (std::ranges::any_of(shared_.held, [&](const auto& held) { return held.is_on_trial && is_ahead(held); })) {
    if (wait_for_verdict(arrival)) return false;
    release_suspect(trial_.value());
  }
  release_if(is_ahead);
  return true;
}

// Releases the frames on trial, together with the other held frames that have the same ids, in arrival order.
void LoopGuard::release_suspect(Trial& trial) {
  boost::container::static_vector<TaggedId, kMaxHeldOnTrial> ids;
  for (const LoopWatch::Held& held : shared_.held) {
    if (held.is_on_trial) ids.push_back(held.arrival.frame.tagged_id());
  }
  release_if([&](const LoopWatch::Held& held) {
    return held.guard == this && std::ranges::count(ids, held.arrival.frame.tagged_id()) > 0;
  });
  trial.held = 0;
  trial.held_for = scheduler_.now() - std::exchange(trial.since, scheduler_.now());
  const bool is_long_enough =
      trial.held_for >= std::max(trial.least_hold, trial.other_direction >= 2 ? 0ns : kShortestHold);
  trial.phase = is_long_enough ? Trial::Phase::kAwaiting : Trial::Phase::kCutShort;
  trial.activity = host_.activity();
  timer_.after((2 * trial.lap + kSchedulingSlack) * (64 + static_cast<int>(random_() % 64)) / 64);
}

// Ends the hold, or the wait for the released frame. If the frame has not come back, another gateway may be holding it.
// That gateway's trial can only succeed if we run none for a while, so we back off at random.
void LoopGuard::on_timer() {
  Trial& trial = trial_.value();
  if (trial.phase == Trial::Phase::kHolding) return release_suspect(trial);
  if (random_() % 2 == 0) shared_.next_trial = scheduler_.now() + kTrialBackoff + 16 * trial.lap;
  end_trial({});
}

void LoopGuard::end_trial(Duration immunity) {
  if (!trial_) return;
  const std::uint32_t hash = std::exchange(trial_, std::nullopt).value().hash;
  timer_.cancel();
  hold_limit_timer_.cancel();
  shared_.on_trial = nullptr;
  if (immunity > 0ns)
    *std::ranges::min_element(immune_, {}, [](const auto& entry) { return entry.second; }) = {
        hash, scheduler_.now() + immunity};
  release_if([](const LoopWatch::Held& /*held*/) { return true; });
}

}  // namespace canroute
