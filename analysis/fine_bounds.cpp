// The bound for a frame of the gateway is built on three instants, in this order:
//
//   1. The busy period starts. Just before, the gateway had nothing to send and was not pausing, and no other node had
//      a frame that can win against the gateway.
//   2. The backlog starts. From then until the frame enters the FIFO, the queue always offers a frame that is at least
//      as urgent as the frame's level, so no less urgent frame enters the FIFO. If the frame does not have to wait in
//      the queue, this is the instant of its arrival.
//   3. The frame arrives.
//
// The time from 1 to 2 is the `lead`, and the time from 2 to 3 is the `lag`. For a given lead and lag, the work that
// the bus does before the frame starts can be counted in two ways, and the lower result is used. One way takes all work
// that has arrived since instant 1, minus the lead. The other takes the work that can be left over at instant 2, plus
// all that has arrived since.
//
// A short lead leaves little time for frames to arrive, and a long lead gives the bus time to send them, so the worst
// case is not obvious. Branch and bound finds it: a range of leads and lags is bounded by taking each term at its worse
// end, and the range with the highest bound is halved repeatedly.
#include "analysis/fine_bounds.h"

#include <algorithm>
#include <queue>

#include "analysis/arrivals.h"

namespace canroute {
namespace {

// A step is one member in one sum, and takes some tens of nanoseconds.
constexpr std::int64_t kStepsForBus = 4'000'000;
constexpr std::int64_t kFewestUsefulSums = 16;
constexpr int kMaxHalvings = 48;
constexpr int kPrecision = 64;  // A range is not halved once it is 1/kPrecision of its bound, or less.

// The budget for each of `streams`, counted in sums over the members. Zero if that is too few to lower a bound.
std::int64_t sums_for_each(const BusModel& bus, std::int64_t streams) {
  const std::int64_t sums = kStepsForBus / std::max<std::int64_t>(streams * std::ssize(bus.members), 1);
  return sums < kFewestUsefulSums ? 0 : sums;
}

// The second stage needs a bound on everything that takes part in the gateway's busy period.
bool can_be_tightened(const BusModel& bus) {
  return std::ranges::any_of(bus.members, &BusMember::from_gateway) &&
         std::ranges::all_of(bus.members,
                             [&](const BusMember& one) { return one.response || bus.only_blocks_gateway(one); });
}

Response response_or_zero(const BusMember& member) { return member.response.value_or(Response{}); }

struct TimeRange {
  Duration least{};
  Duration most{};
  [[nodiscard]] Duration width() const { return most - least; }
};

struct Phasings {
  TimeRange lead;
  TimeRange lag;
  Duration bound{};  // An upper bound on the time from the frame's arrival to its end.

  // Among equal bounds the smallest range comes first. That shows soonest that the bound cannot be lowered.
  bool operator<(const Phasings& other) const {
    return std::pair(bound, other.lead.width() + other.lag.width()) <
           std::pair(other.bound, lead.width() + lag.width());
  }
};

class PhasingBounds {
 public:
  explicit PhasingBounds(const BusModel& bus)
      : bus_(bus), pause_(bus.pause.value_or(0ns)), arrivals_(bus), windows_(bus.members.size(), Arrivals::kLeftOut) {
    for (const BusMember& member : bus.members)
      (member.from_gateway ? gateway_ : (bus.only_blocks_gateway(member) ? blockers_ : winners_)).push_back(&member);
    for (auto* members : {&gateway_, &blockers_})
      std::ranges::stable_sort(*members, std::greater(), [](const BusMember* one) { return one->demand.length; });
    Duration shortest = Duration::max();
    for (const BusMember* member : gateway_) shortest = std::min(shortest, member->shortest);
    time_in_fifo_ = (bus.in_flight - 1) * shortest;
  }

  std::optional<Duration> busy_period(std::int64_t sums) {
    sums_left_ = sums;
    return catch_up(0ns, kLongestBusyPeriod, [&](Duration time) {
      const Batch batch = arrivals([&](const BusMember&) { return time; });
      Duration work = batch.work + blocking(batch.frames + 1, time);
      for (const BusMember* other : winners_) work += other->demand.work_in(time + bus_.bit_time);
      return work;
    });
  }

  // Bounds the time from the arrival of a frame of `own` to the end of that frame.
  Duration bound_for(const BusMember& own, Duration busy_period, std::int64_t sums) {
    own_ = &own;
    sums_left_ = sums;
    const bool has_queue = bus_.overtaking != Overtaking::kAnyOrder;
    // Without a `keep_order` group, a lag matters only through earlier frames of the same stream, so the search prefers
    // to split the lead.
    const int lag_discount = own.order_group != nullptr ? 1 : 4;
    std::priority_queue<Phasings> open;
    open.push({{0ns, busy_period}, {0ns, has_queue ? busy_period : 0ns}, response_or_zero(own).since_queued});
    for (int halvings = 0; halvings < kMaxHalvings && sums_left_ > 0; ++halvings) {
      const Phasings worst = open.top();
      const auto halved = worst.lead.width() >= worst.lag.width() / lag_discount ? &Phasings::lead : &Phasings::lag;
      const TimeRange range = worst.*halved;
      if (range.width() <= worst.bound / kPrecision) break;
      open.pop();
      const Duration middle = range.least + range.width() / 2;
      for (const TimeRange half : {TimeRange{range.least, middle}, TimeRange{middle, range.most}}) {
        Phasings part = worst;
        part.*halved = half;
        part.bound = part.lead.least + part.lag.least > busy_period ? 0ns : bound_of(part);
        open.push(part);
      }
    }
    return open.top().bound;
  }

 private:
  // When a frame of another stream of the gateway is sent before the frame under analysis.
  enum class Standing : std::uint8_t {
    kLessUrgent,  // Only if it is already in the FIFO, or has been sent, when the backlog starts.
    kInOrder,     // Only if it arrives earlier.
    kOvertakes,   // Even if it arrives later.
  };
  // A set of the gateway's frames. `work` includes their pauses. `frames` is needed only if the controller pauses.
  struct Batch {
    Duration work{};
    std::int64_t frames = 0;
    Batch operator+(const Batch& other) const { return {work + other.work, frames + other.frames}; }
  };

  [[nodiscard]] Standing standing_of(const BusMember& other) const {
    if (&other == own_) return Standing::kInOrder;
    if (bus_.overtaking == Overtaking::kAnyOrder) return Standing::kOvertakes;
    if (own_->order_group != nullptr && other.order_group == own_->order_group) return Standing::kInOrder;
    return other.key > own_->level ? Standing::kLessUrgent : Standing::kOvertakes;
  }

  template <typename WorkBy>
  std::optional<Duration> catch_up(Duration start, Duration limit, WorkBy work_by) {
    return time_to_catch_up(start, limit,
                            [&](Duration time) { return sums_left_-- > 0 ? work_by(time) : Duration::max(); });
  }

  // Returns false if `window_of` leaves out every stream.
  template <typename WindowOf>
  bool set_windows(WindowOf window_of) {
    bool any = false;
    for (const BusMember* member : gateway_) {
      const Duration window = windows_[static_cast<std::size_t>(member - bus_.members.data())] = window_of(*member);
      any = any || window != Arrivals::kLeftOut;
    }
    return any;
  }

  template <typename WindowOf>
  Batch arrivals(WindowOf window_of) {
    if (!set_windows(window_of)) return {};
    --sums_left_;
    return {arrivals_.work_in(windows_, pause_), bus_.pause && !blockers_.empty() ? arrivals_.frames_in(windows_) : 0};
  }

  // The frames that are sent before the frame under analysis, which is itself left out. The streams that can overtake
  // have the longest windows. Counting them separately keeps the windows of the other streams short, whereas counting
  // all streams together uses the fact that they share a source bus. The lower result is used.
  template <typename WindowOf>
  Batch arrivals_ahead(const Batch& earlier, WindowOf window_of) {
    const Batch later = arrivals([&](const BusMember& one) {
      return standing_of(one) == Standing::kOvertakes ? window_of(one) : Arrivals::kLeftOut;
    });
    const Batch apart = earlier + later;
    const Batch together = later.work > 0ns ? arrivals(window_of) : apart;
    return {std::min(apart.work, together.work) - own_->demand.length - pause_,
            std::max<std::int64_t>(std::min(apart.frames, together.frames) - 1, 0)};
  }

  // The blocking by frames that would lose arbitration to the gateway: the longest such frames, one for each of the
  // `chances` that they get to start within the window.
  [[nodiscard]] Duration blocking(std::int64_t chances, Duration window) const {
    Duration work{};
    for (const BusMember* other : blockers_) {
      std::int64_t count = bus_.pause ? chances : std::min<std::int64_t>(chances, 1);
      if (count == 0) break;
      if (other->response) count = std::min(count, other->demand.count_in(window + other->response->since_queued));
      work += count * other->demand.length;
      chances = bus_.pause ? chances - count : 0;
    }
    return work;
  }

  // The longest frames that can be in the FIFO when the backlog starts. Each must have arrived within the lead, and no
  // longer ago than its own response time.
  [[nodiscard]] Batch fifo_content(const Phasings& phasings) const {
    Batch content;
    for (const BusMember* member : gateway_) {
      const Duration age = std::min(phasings.lead.most, response_or_zero(*member).since_queued) + 1ns;
      const std::int64_t present =
          member == own_ ? member->demand.count_in(age + phasings.lag.most) - 1 : member->demand.count_in(age);
      const std::int64_t count = std::min(present, bus_.in_flight - content.frames);
      content = content + Batch{count * (member->demand.length + pause_), count};
      if (content.frames == bus_.in_flight) break;
    }
    return content;
  }

  // The work of the other nodes' frames that win against the gateway, up to `time` after the start of the backlog.
  // Frames that lose against the level of the frame under analysis can start only until `drained`.
  struct Winners {
    Duration since_busy{};
    Duration since_backlog{};  // Includes the frames that are still pending when the backlog starts.
  };
  [[nodiscard]] Winners winners_by(Duration time, Duration lead, Duration drained) const {
    Winners work;
    for (const BusMember* other : winners_) {
      const Duration window = (other->key > own_->level ? std::min(time, drained) : time) + bus_.bit_time;
      const Duration age = std::min(lead, response_or_zero(*other).since_due - other->demand.jitter);
      work.since_busy += other->demand.work_in(lead + window);
      work.since_backlog += other->demand.work_in(age + window);
    }
    return work;
  }

  // Without pauses, a frame that loses against the gateway can only have started before the busy period.
  [[nodiscard]] Duration blocking_since_backlog(const Phasings& phasings, std::int64_t frames, Duration time) const {
    return bus_.pause ? pause_ + blocking(frames + 1, time) : std::max(blocking(1, time) - phasings.lead.least, 0ns);
  }

  // The time by which the frames that were in the FIFO at the start of the backlog have been sent. From then on the
  // gateway competes with the frame's level or a more urgent key, unless it pauses or frames can overtake in the FIFO.
  Duration time_to_drain(const Phasings& phasings, const Batch& fifo, Duration limit) {
    const auto loses_against_level = [&](const BusMember* other) { return other->key > own_->level; };
    if (bus_.pause || bus_.overtaking != Overtaking::kInQueue || std::ranges::none_of(winners_, loses_against_level))
      return limit;
    const auto work_by = [&](Duration time) {
      return blocking_since_backlog(phasings, 0, time) + fifo.work +
             winners_by(time, phasings.lead.most, limit).since_backlog;
    };
    return catch_up(fifo.work, limit, work_by).value_or(limit);
  }

  // A frame has to wait in the queue only if `in_flight` other frames have arrived before it in the busy period.
  bool can_fill_fifo(Duration lead) {
    set_windows([&](const BusMember&) { return lead; });
    return arrivals_.frames_in(windows_) > bus_.in_flight;
  }

  // The window in which a frame of `other` must arrive to be sent first. `overtaking` is how long after the start of
  // the backlog a frame can arrive and still overtake. kLeftOut leaves out the streams that overtake.
  [[nodiscard]] Duration window_since_busy(const BusMember& other, const Phasings& phasings,
                                           Duration overtaking) const {
    const Standing standing = standing_of(other);
    if (standing == Standing::kLessUrgent) return phasings.lead.most;
    if (standing == Standing::kInOrder) return phasings.lead.most + phasings.lag.most;
    return overtaking == Arrivals::kLeftOut ? overtaking : phasings.lead.most + overtaking;
  }

  // Like window_since_busy(), but for the frames that are not yet in the FIFO when the backlog starts.
  [[nodiscard]] Duration window_since_backlog(const BusMember& other, const Phasings& phasings,
                                              Duration overtaking) const {
    const Standing standing = standing_of(other);
    if (standing == Standing::kLessUrgent) return Arrivals::kLeftOut;
    if (standing == Standing::kInOrder) return phasings.lag.most;
    // In another group, an urgent frame may have been waiting behind a less urgent one.
    const bool was_held = other.level > own_->level && overtaking != Arrivals::kLeftOut;
    return was_held ? overtaking + std::min(phasings.lead.most, response_or_zero(other).since_queued) : overtaking;
  }

  // Bounds this range of leads and lags. The result is never above `phasings.bound`.
  Duration bound_of(Phasings phasings) {
    const Duration lead = phasings.lead.most;
    const bool has_queue = bus_.overtaking != Overtaking::kAnyOrder;
    const bool waits_in_queue = has_queue && can_fill_fifo(lead);
    if (!waits_in_queue && phasings.lag.least > 0ns) return 0ns;
    if (!waits_in_queue) phasings.lag.most = 0ns;
    const Duration lag = phasings.lag.most;

    // The latest time at which a frame can arrive, overtake, and still start by `time`. During the backlog, a frame
    // enters the FIFO behind `in_flight` - 1 others.
    const auto cutoff = [&](Duration time) {
      if (bus_.overtaking != Overtaking::kInQueue) return std::max(lag, time + bus_.bit_time);
      return waits_in_queue ? std::max(lag, time + bus_.bit_time - time_in_fifo_) : 0ns;
    };
    const auto since_busy = [&](Duration overtaking) {
      return [&, overtaking](const BusMember& other) { return window_since_busy(other, phasings, overtaking); };
    };
    const auto since_backlog = [&](Duration overtaking) {
      return [&, overtaking](const BusMember& other) { return window_since_backlog(other, phasings, overtaking); };
    };

    const Duration limit = phasings.bound + phasings.lag.least - own_->demand.length;
    const Batch fifo = fifo_content(phasings);
    const Duration drained = time_to_drain(phasings, fifo, limit);
    const Batch earlier_since_busy = arrivals(since_busy(Arrivals::kLeftOut));
    const Batch earlier_since_backlog = arrivals(since_backlog(Arrivals::kLeftOut));
    const auto start = catch_up(0ns, limit, [&](Duration time) {
      const Winners winners = winners_by(time, lead, drained);
      const Batch all = arrivals_ahead(earlier_since_busy, since_busy(cutoff(time)));
      const Duration work = blocking(all.frames + 1, lead + time) + winners.since_busy + all.work - phasings.lead.least;
      if (!has_queue || work <= time) return work;
      const Batch rest = fifo + arrivals_ahead(earlier_since_backlog, since_backlog(cutoff(time)));
      return std::min(work, blocking_since_backlog(phasings, rest.frames, time) + winners.since_backlog + rest.work);
    });
    return start ? *start + own_->demand.length - phasings.lag.least : phasings.bound;
  }

  const BusModel& bus_;
  Duration pause_;
  Duration time_in_fifo_{};  // The shortest time in the FIFO for a frame that has waited in the queue.
  Arrivals arrivals_;
  std::vector<Duration> windows_;
  std::vector<const BusMember*> gateway_;   // The longest first.
  std::vector<const BusMember*> blockers_;  // Of other nodes, the longest first.
  std::vector<const BusMember*> winners_;   // Of other nodes. They win against some frame of the gateway.
  const BusMember* own_ = nullptr;
  std::int64_t sums_left_ = 0;
};

// The classic response-time analysis, with Arrivals in place of the sum over the gateway's streams. Every frame with a
// key up to `level` is sent first. `level` must be the member's key or a less urgent key.
std::optional<Response> response_at_level(const BusModel& bus, const BusMember& own, std::uint32_t level,
                                          Arrivals& arrivals, std::int64_t sums) {
  Duration blocking{};
  for (const BusMember& other : bus.members) {
    if (other.key > level || !other.is_periodic()) blocking = std::max(blocking, other.demand.length);
  }
  std::vector<Duration> windows(bus.members.size(), Arrivals::kLeftOut);
  const auto higher = [&](Duration window) {
    if (--sums < 0) return kLongestBusyPeriod;
    Duration work{};
    for (std::size_t place = 0; place < bus.members.size(); ++place) {
      const BusMember& other = bus.members[place];
      if (&other == &own || other.key > level || !other.is_periodic()) continue;
      const Duration wait = response_or_zero(other).since_queued - other.demand.length;
      if (other.from_gateway) {
        windows[place] = window - 1ns + (bus.holds_back_frames_above(level) ? wait : 0ns);
      } else {
        work += other.demand.work_in(window);
      }
    }
    return work + arrivals.work_in(windows);
  };
  return response_time(own.demand, blocking, higher, bus.bit_time);
}

}  // namespace

void lower_responses_of_other_nodes(BusModel& bus) {
  const std::int64_t sums = sums_for_each(bus, 2 * std::ranges::count(bus.members, false, &BusMember::from_gateway));
  if (sums == 0 || !can_be_tightened(bus)) return;
  Arrivals arrivals(bus);
  for (BusMember& own : bus.members) {
    if (own.from_gateway || !own.response) continue;
    own.response = tighter(own.response, response_at_level(bus, own, own.key, arrivals, sums));
    // Try the gateway's least urgent key as the level too. More frames then go first, but the gateway has held none of
    // them back, so the bound can be lower.
    if (!bus.pause && own.key < bus.gateway_level)
      own.response = tighter(own.response, response_at_level(bus, own, bus.gateway_level, arrivals, sums));
  }
}

void lower_responses_of_gateway(BusModel& bus) {
  const std::int64_t sums = sums_for_each(bus, std::ranges::count_if(bus.members, &BusMember::from_gateway));
  if (sums == 0 || !can_be_tightened(bus)) return;
  PhasingBounds bounds(bus);
  const auto busy_period = bounds.busy_period(8 * sums);
  if (!busy_period) return;
  for (BusMember& own : bus.members) {
    if (!own.from_gateway) continue;
    const Duration bound = bounds.bound_for(own, *busy_period, sums);
    own.response = tighter(own.response, Response{own.demand.jitter + bound, bound});
  }
}

}  // namespace canroute
