#include "gateway/loop_guard.h"

#include <algorithm>
#include <utility>

namespace canroute {
namespace {

// How readily a frame is suspected, and how much delay an innocent one may suffer for it.
struct Vigilance {
  std::uint8_t laps;     // Quick returns that make a suspect.
  unsigned most_rounds;  // Trials without a verdict.
  Duration immunity;
  Rate trials;
};
constexpr Vigilance kToNotice{12, 8, 60s, {1s, 4}};
constexpr Vigilance kToEnd{3, 24, 2s, {20ms, 8}};

// Frames of one suspect. A loop has one for each time that its sender has sent it.
constexpr std::size_t kMostHeldOnTrial = 4;
constexpr unsigned kEvidenceNeeded = 3;
// Shorter than a control cycle of 1 ms, whose equal frames must not be delayed on a route that has not asked for it.
constexpr Duration kQuickestCycle = 800us;
// The same frame from both sides is rare enough to be suspect at a slower pace, as in a loop that has filled the
// queues.
constexpr Duration kLongestTwoWayLap = 50ms;
constexpr unsigned kRepeatsOfAStorm = 200;
constexpr Duration kLongestLapInAStorm = 100ms;
constexpr Duration kTwoGateways = 500us;
constexpr int kTwoWayWeight = 3;
constexpr Duration kTimeToStandBack = 20ms;
constexpr Duration kShortestHold = 2ms;
constexpr Duration kSchedulingSlack = 1ms;
constexpr Duration kLoopMemory = 10s;

const Vigilance& vigilance(bool ends_loops) { return ends_loops ? kToEnd : kToNotice; }

}  // namespace

// NOLINTNEXTLINE(cert-msc32-c,cert-msc51-cpp): each trial seeds it from the clock, so that a replay stays the same.
LoopGuard::LoopGuard(Host& host, Scheduler& scheduler, LoopWatch& shared, std::optional<Duration> lap)
    : host_(host),
      scheduler_(scheduler),
      shared_(shared),
      lap_(lap),
      timer_(scheduler, [this] { on_timer(); }),
      patience_timer_(scheduler, [this] { end_trial(vigilance(ends_loops()).immunity); }) {
  immune_.fill({0, TimePoint::min()});
}

void LoopGuard::stop() {
  if (shared_.on_trial != nullptr) shared_.on_trial->end_trial({});
}

Duration LoopGuard::longest_lap(const Frame& frame, bool is_two_way) const {
  const BitRates& rates = host_.own_condition().rates;
  // Unasked, this would make suspects of most periodic frames on a slow link, and of ISO-TP flow control.
  const Duration through_tunnels = ends_loops() ? host_.tunnel_time() : 0ns;
  const Duration two_way =
      ends_loops() && two_way_repeats_ > kRepeatsOfAStorm ? kLongestLapInAStorm : kLongestTwoWayLap;
  const Duration on_wire = rates.known() ? 2 * wire_time(frame, rates) + kTwoGateways : 0ns;
  return std::max({lap_.value_or(kQuickestCycle), on_wire, is_two_way ? two_way : 0ns}) + through_tunnels;
}

bool LoopGuard::is_on_trial(const Frame& frame, std::uint32_t print) const {
  return trial_ && trial_->print == print && trial_->id.value_or(frame.tagged_id()) == frame.tagged_id();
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

bool LoopGuard::admit_repeat(const Arrival& arrival, std::uint32_t print, TimePoint when) {
  const Frame& frame = arrival.frame;
  if (trial_ && is_on_trial(frame, print)) return continue_trial(*trial_, arrival, when);
  const TimePoint now = scheduler_.now();
  Sighting& last = sighting_of(print);
  if (last.print != print) {
    if (last.score == 0 || --last.score == 0) last = {print, frame.tagged_id(), now};
    return true;
  }
  // A frame that had arrived before we routed the last one cannot be that one coming back.
  const Duration lap = when - last.routed;
  const std::uint32_t stride = std::max(frame.tagged_id(), last.id) - std::min(frame.tagged_id(), last.id);
  const bool is_two_way = last.also_sent && stride == 0;
  const bool has_returned = lap > 0ns && stride == last.stride && lap <= longest_lap(frame, is_two_way);
  if (is_two_way) note_two_way_repeat();
  if (ends_loops() && stride == last.stride && is_known_to_circle(frame, lap)) {
    last = {};
    host_.route_looped(arrival);
    return false;
  }
  const int score = has_returned ? last.score + (is_two_way ? kTwoWayWeight : 1) : std::max(last.score - 1, 0);
  const int laps = vigilance(ends_loops()).laps;
  last = {print, frame.tagged_id(), now, stride, static_cast<std::uint8_t>(std::min(score, laps))};
  // The other direction of the suspect on trial must go on.
  if (shared_.on_trial != nullptr) {
    if (!has_returned || score < 2 || shared_.on_trial->is_on_trial(frame, print)) return true;
    shared_.slowest_lap = std::max(shared_.slowest_lap, lap);
    return !wait_for_verdict(arrival);
  }
  return score < laps || now < shared_.next_trial || !begin_trial(arrival, last, lap, is_two_way);
}

// In a known two-way loop, the other gateway brings a twin of each frame that we send here.
void LoopGuard::note_offered_repeat(const Frame& frame, std::uint32_t print) {
  Sighting& last = sighting_of(print);
  shared_.is_known_two_way = shared_.is_known_two_way && scheduler_.now() < shared_.known_until;
  if (shared_.is_known_two_way) last = {print, frame.tagged_id(), scheduler_.now() - 1ns};
  if (last.print == print && last.id == frame.tagged_id()) last.also_sent = true;
  if (!trial_ || !is_on_trial(frame, print)) return;
  trial_->is_two_way = true;
  if (trial_->phase == Trial::Phase::kHolding && ++trial_->other_direction == 2)
    timer_.no_later_than(trial_->since + trial_->least_hold);
}

bool LoopGuard::begin_trial(const Arrival& arrival, const Sighting& sighting, Duration lap, bool is_two_way) {
  const TimePoint now = scheduler_.now();
  const auto protects_it = [&](const auto& entry) { return entry.first == sighting.print && now < entry.second; };
  if (std::ranges::any_of(immune_, protects_it) || !host_.may_hold(arrival.frame) ||
      !trials_.admit(vigilance(ends_loops()).trials, now))
    return false;
  shared_.on_trial = this;
  shared_.slowest_lap = now < shared_.slow_until ? std::max(shared_.slowest_lap, lap) : lap;
  limit_wait(arrival);
  dice_.seed(static_cast<std::uint32_t>(now.time_since_epoch().count() + host_.activity()) + dice_());
  dice_.discard(2);
  const auto id = sighting.stride == 0 ? std::optional(sighting.id) : std::nullopt;
  hold(trial_.emplace(
           Trial{.print = sighting.print, .id = id, .lap = lap, .least_hold = lap * 3 / 2, .is_two_way = is_two_way}),
       arrival);
  return true;
}

// The hold varies, so that two gateways which try the same frame get out of step. It ends early if the other direction
// runs on.
void LoopGuard::hold(Trial& trial, const Arrival& arrival) {
  shared_.held.push_back({this, arrival, true});
  ++trial.held;
  trial.phase = Trial::Phase::kHolding;
  trial.since = scheduler_.now();
  trial.other_direction = 0;
  const Duration shortest = std::max({(trial.is_two_way ? 3 : 2) * trial.lap, kShortestHold, trial.least_hold});
  timer_.after(shortest + kShortestHold * static_cast<int>(dice_() % 64) / 128);
}

// A frame may use up half of the time that it has left.
void LoopGuard::limit_wait(const Arrival& arrival) {
  const TimePoint now = scheduler_.now();
  shared_.on_trial->patience_timer_.no_later_than(now + (arrival.origin + host_.shortest_max_age() - now) / 2);
}

// Returns whether the frame waits. The last places are kept for the frames on trial.
bool LoopGuard::wait_for_verdict(const Arrival& arrival) {
  if (shared_.held.size() + kMostHeldOnTrial >= shared_.held.capacity() || !host_.may_hold(arrival.frame)) return false;
  shared_.held.push_back({this, arrival, false});
  limit_wait(arrival);
  if (trial_) ++trial_->activity;
  return true;
}

bool LoopGuard::continue_trial(Trial& trial, const Arrival& arrival, TimePoint when) {
  if (trial.phase != Trial::Phase::kHolding) return judge_return(trial, arrival, when);
  if (trial.held < kMostHeldOnTrial) {
    hold(trial, arrival);
    return false;
  }
  end_trial(vigilance(ends_loops()).immunity);
  return true;
}

bool LoopGuard::judge_return(Trial& trial, const Arrival& arrival, TimePoint when) {
  const Duration delay = when - trial.since;
  if (trial.phase == Trial::Phase::kAwaiting && delay > 0ns && delay <= 2 * trial.lap + kSchedulingSlack &&
      (trial.other_direction >= 2 || host_.activity() == trial.activity + 1)) {
    trial.least_hold = (trial.held_for + delay) * 5 / 4;
    trial.lap = std::min(trial.lap, 2 * delay);
    if (++trial.evidence == kEvidenceNeeded) return convict(trial, arrival);
  }
  if (++trial.rounds > vigilance(ends_loops()).most_rounds) {
    end_trial(vigilance(ends_loops()).immunity);
    return true;
  }
  hold(trial, arrival);
  return false;
}

// Returns whether the frame goes on.
bool LoopGuard::convict(Trial& trial, const Arrival& arrival) {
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
    leaving.guard->sighting_of(print_of(leaving.arrival.frame)).routed = scheduler_.now();
  }
}

// Returns whether the frame goes on. It waits behind a frame on trial with its id, and takes any others along.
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

// The other frames with its id go too, in their order.
void LoopGuard::release_suspect(Trial& trial) {
  boost::container::static_vector<TaggedId, kMostHeldOnTrial> ids;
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
  timer_.after((2 * trial.lap + kSchedulingSlack) * (64 + static_cast<int>(dice_() % 64)) / 64);
}

// A frame that stays away may be held by another gateway, whose trial can succeed only if we stand back for a while.
void LoopGuard::on_timer() {
  Trial& trial = trial_.value();
  if (trial.phase == Trial::Phase::kHolding) return release_suspect(trial);
  if (dice_() % 2 == 0) shared_.next_trial = scheduler_.now() + kTimeToStandBack + 16 * trial.lap;
  end_trial({});
}

void LoopGuard::end_trial(Duration immunity) {
  if (!trial_) return;
  const std::uint32_t print = std::exchange(trial_, std::nullopt).value().print;
  timer_.cancel();
  patience_timer_.cancel();
  shared_.on_trial = nullptr;
  if (immunity > 0ns)
    *std::ranges::min_element(immune_, {}, [](const auto& entry) { return entry.second; }) = {
        print, scheduler_.now() + immunity};
  release_if([](const LoopWatch::Held& /*held*/) { return true; });
}

}  // namespace canroute
