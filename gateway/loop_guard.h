// Detects that frames received on a port are circulating in a routing loop, and breaks the loop if a route has
// `break_loops`. Forwarding thread. A frame costs one hash and one table entry, and no allocation.
//
// A frame carries no mark that shows it has been here before, and normal traffic repeats identical frames too. The only
// difference is the cause: a looping frame comes back because we forwarded it. So a frame that keeps coming back
// quickly is only a "suspect", and the guard tests it in a "trial". In each round of the trial, the guard holds the
// frame back for a moment, releases it, and watches what happens:
//
// - If copies keep arriving while the frame is held, some node is sending them. There is no loop, and all are
//   forwarded.
// - If the frame comes back right after its release, that is evidence of a loop, unless it could be a node's answer to
//   a request. Such a request would have appeared on this port first. So the return counts only if the port was silent
//   since the release, or if the same frame kept circulating in the opposite direction during the hold.
//
// Each hold is longer than the whole previous round, so a periodic sender cannot produce evidence twice. No frame is
// dropped until three rounds have produced evidence. On a live bus every new frame joins the loop, and a "lap" (one
// trip round the loop) would soon take too long to be recognised. So all other suspects are held until the trial ends.
// No frame ever overtakes a held frame with the same id.
#pragma once

#include <bit>
#include <boost/container/static_vector.hpp>
#include <cstring>
#include <random>

#include "can/frame.h"
#include "time/scheduler.h"
#include "time/token_bucket.h"
#include "transports/port.h"

namespace canroute {

struct Arrival {
  Frame frame;
  std::uint32_t link = 0;
  TimePoint origin;
};

class LoopGuard;

// The state that all guards of a gateway share. Only one guard runs a trial at a time, because a trial needs the
// opposite direction of the loop to keep running.
struct LoopWatch {
  struct Held {
    LoopGuard* guard = nullptr;
    Arrival arrival;
    bool is_on_trial = false;
  };

  LoopGuard* on_trial = nullptr;
  boost::container::static_vector<Held, 512> held;  // In the order of their arrival.
  TimePoint next_trial = TimePoint::min();
  TimePoint known_until = TimePoint::min();  // Until this time, a confirmed loop is being broken.
  Duration known_lap{};
  bool is_known_two_way = false;
  Duration slowest_lap{};  // The longest lap among the latest trial's suspects, which circulate for a while after it.
  TimePoint slow_until = TimePoint::min();
};

class LoopGuard {
 public:
  // What the guard needs from its port and the port's routes.
  class Host {
   public:
    virtual ~Host() = default;
    [[nodiscard]] virtual const PortCondition& own_condition() const = 0;
    // A counter of the frames that the port has received or been offered.
    [[nodiscard]] virtual std::uint64_t activity() const = 0;
    // The delay of the slowest tunnel that a loop through here could include.
    [[nodiscard]] virtual Duration tunnel_time() const = 0;
    // The shortest max_age of the ports that frames from here go to.
    [[nodiscard]] virtual Duration shortest_max_age() const = 0;
    // Whether a route forwards the frame, and the routes allow it to be delayed.
    [[nodiscard]] virtual bool may_hold(const Frame& frame) const = 0;
    virtual void route(const Arrival& arrival) = 0;
    // Passes the frame only to the routes that do not have `break_loops`.
    virtual void route_looped(const Arrival& arrival) = 0;
    virtual void report_loop(const Frame& frame) = 0;
  };

  // `lap` is the longest time after which a repeated frame still counts as coming back. If it is set, the guard breaks
  // loops. Otherwise it only reports them.
  LoopGuard(Host& host, Scheduler& scheduler, LoopWatch& shared, std::optional<Duration> lap);
  // Ends any trial and routes the held frames. Afterwards any thread may destroy the guard.
  void stop();

  // Returns true if the caller should route the frame, and false if the guard has taken charge of it.
  bool admit(const Frame& frame, std::uint32_t link, TimePoint when, TimePoint origin) {
    const std::uint32_t hash = payload_hash(frame);
    ++arrivals_;
    Sighting& last = sighting_of(hash);
    if (last.hash != hash && last.score == 0 && shared_.on_trial == nullptr) {
      last = sighting_now(frame, hash);
      return true;
    }
    const Arrival arrival{frame, link, origin};
    return admit_repeat(arrival, hash, when) && (shared_.held.empty() || keep_in_order(arrival));
  }
  // Call for each frame that another port's routes send to this port.
  void note_offered(const Frame& frame) {
    const std::uint32_t hash = payload_hash(frame);
    if (sighting_of(hash).hash == hash || trial_ || shared_.is_known_two_way) note_offered_repeat(frame, hash);
  }
  [[nodiscard]] std::size_t held() const {
    return static_cast<std::size_t>(std::ranges::count(shared_.held, this, &LoopWatch::Held::guard));
  }

 private:
  // The latest frame that had a given payload hash.
  struct Sighting {
    std::uint32_t hash = 0;
    TaggedId id = 0;
    TimePoint routed;
    std::uint32_t stride = 0;   // The difference between its id and that of the previous such frame.
    std::uint16_t arrival = 0;  // The low bits of arrivals_ at that time.
    std::uint8_t score = 0;
    bool also_sent = false;  // We have since sent the same frame on this port.
  };
  struct Trial {
    enum class Phase : std::uint8_t { kHolding, kAwaiting, kCutShort };
    std::uint32_t hash = 0;
    std::optional<TaggedId> id;  // Empty if the id changes on each lap.
    Duration lap{};
    Duration least_hold{};
    bool is_two_way = false;
    Phase phase = Phase::kHolding;
    TimePoint since;  // When the latest frame was held, or when the frames were released.
    Duration held_for{};
    unsigned other_direction = 0;
    std::uint64_t activity = 0;
    unsigned evidence = 0;
    unsigned rounds = 0;
    std::size_t held = 0;
  };

  // Hashes the payload but not the id, since a loop may rewrite the id.
  static std::uint32_t payload_hash(const Frame& frame) {
    std::uint64_t sum = frame.len + 1ULL;
    for (std::size_t at = 0; at < frame.len; at += sizeof sum) {
      std::uint64_t word = 0;
      std::memcpy(&word, &frame.data[at], sizeof word);
      // So that a replay gives the same result on every machine.
      if constexpr (std::endian::native == std::endian::big) word = __builtin_bswap64(word);
      sum = (std::rotr(sum, 8) ^ word) * 0x9E3779B97F4A7C15;
    }
    return static_cast<std::uint32_t>(std::rotr(sum, 32) ^ sum);
  }

  // Two looping frames that collide in the table would evict each other for ever, so the mapping from hash to slot
  // changes every 2048 frames.
  Sighting& sighting_of(std::uint32_t hash) {
    const std::uint32_t factor = (arrivals_ >> 11U) * 0x9E3779B9U * 2 + 1;
    return sightings_[(hash * factor >> 16U) % sightings_.size()];
  }

  [[nodiscard]] Sighting sighting_now(const Frame& frame, std::uint32_t hash) const {
    return {hash, frame.tagged_id(), scheduler_.now(), 0, static_cast<std::uint16_t>(arrivals_)};
  }

  [[nodiscard]] bool ends_loops() const { return lap_.has_value(); }
  [[nodiscard]] bool is_on_trial(const Frame& frame, std::uint32_t hash) const;
  [[nodiscard]] Duration longest_lap(const Frame& frame, bool is_two_way) const;
  bool admit_repeat(const Arrival& arrival, std::uint32_t hash, TimePoint when);
  void note_offered_repeat(const Frame& frame, std::uint32_t hash);
  bool begin_trial(const Arrival& arrival, const Sighting& sighting, Duration lap, bool is_two_way);
  bool continue_trial(Trial& trial, const Arrival& arrival, TimePoint when);
  bool judge_return(Trial& trial, const Arrival& arrival, TimePoint when);
  void hold(Trial& trial, const Arrival& arrival);
  bool wait_for_verdict(const Arrival& arrival);
  bool confirm_loop(Trial& trial, const Arrival& arrival);
  bool keep_in_order(const Arrival& arrival);
  template <typename Test>
  void release_if(Test test);
  void release_suspect(Trial& trial);
  void on_timer();
  void limit_wait(const Arrival& arrival);
  [[nodiscard]] bool is_known_to_circle(const Frame& frame, Duration lap) const;
  void note_two_way_repeat();
  void end_trial(Duration immunity);

  Host& host_;
  Scheduler& scheduler_;
  LoopWatch& shared_;
  std::optional<Duration> lap_;
  std::array<Sighting, 512> sightings_{};
  std::uint32_t arrivals_ = 0;
  std::optional<Trial> trial_;
  // The hashes of suspects whose trial found no loop, each with the time until which it is not tried again.
  std::array<std::pair<std::uint32_t, TimePoint>, 32> immune_{};
  TimePoint known_until_ = TimePoint::min();
  TokenBucket trials_;
  std::minstd_rand random_;
  // Counts the repeated frames that were seen in both directions, during the second that starts at `counting_since_`.
  TimePoint counting_since_ = TimePoint::min();
  unsigned two_way_repeats_ = 0;
  Timer timer_;
  Timer hold_limit_timer_;  // Ends the trial before a held frame could expire.
};

}  // namespace canroute
