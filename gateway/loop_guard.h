// Finds out whether the frames that come in on one port are going round in a loop, and ends the loop if a route asks
// for that. Forwarding thread. A frame costs one hash and one table entry, and does not allocate.
//
// Nothing marks a frame that has been here before, and real traffic repeats equal frames too. Only cause and effect
// tell the two apart: a frame in a loop comes again because we sent it on, and otherwise it does not. So a frame that
// keeps coming back quickly is only a suspect, and gets trials. In each, the guard holds it for a moment and then lets
// it go on.
//
// - If more of them come while it is held, they have a sender of their own. The suspect is innocent, and all go on.
// - If it comes again right after its release, that is evidence, unless a node may have answered it. The request would
//   have shown on this port first. So the port must have been silent since the release, or else the same frame must
//   have gone on circling in the other direction during the hold.
//
// Each hold lasts longer than the last round did, so no periodic sender can pass two trials. No frame is dropped before
// three. On a live bus every new frame joins the loop, and laps would soon be too slow to tell. So the other suspects
// wait until the verdict. No frame ever overtakes a held frame of the same id.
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

// What the guards of one gateway share. They take turns, since a trial needs the other direction of a loop to go on.
struct LoopWatch {
  struct Held {
    LoopGuard* guard = nullptr;
    Arrival arrival;
    bool is_on_trial = false;
  };

  LoopGuard* on_trial = nullptr;
  boost::container::static_vector<Held, 512> held;  // In the order of their arrival.
  TimePoint next_trial = TimePoint::min();
  TimePoint known_until = TimePoint::min();  // A loop has been found that is to be ended.
  Duration known_lap{};
  bool is_known_two_way = false;
  Duration slowest_lap{};  // Of the suspects of the latest trial, which still circle for a while after its verdict.
  TimePoint slow_until = TimePoint::min();
};

class LoopGuard {
 public:
  // The port and its routes.
  class Host {
   public:
    virtual ~Host() = default;
    [[nodiscard]] virtual const PortCondition& own_condition() const = 0;
    // Changes with each frame that comes in or is offered.
    [[nodiscard]] virtual std::uint64_t activity() const = 0;
    // The delay of the slowest tunnel that a loop through here could include.
    [[nodiscard]] virtual Duration tunnel_time() const = 0;
    // The shortest max_age of the ports that frames from here go to.
    [[nodiscard]] virtual Duration shortest_max_age() const = 0;
    // Whether a route passes it on, and may have it delayed.
    [[nodiscard]] virtual bool may_hold(const Frame& frame) const = 0;
    virtual void route(const Arrival& arrival) = 0;
    // Routes it only where loops are not to be ended.
    virtual void route_looped(const Arrival& arrival) = 0;
    virtual void report_loop(const Frame& frame) = 0;
  };

  // `lap` is set if loops are to be ended: the longest time in which a frame counts as coming back.
  LoopGuard(Host& host, Scheduler& scheduler, LoopWatch& shared, std::optional<Duration> lap);
  // Lets go of what it holds. Afterwards any thread may destroy it.
  void stop();

  // False if the guard has taken the frame, and will route it itself.
  bool admit(const Frame& frame, std::uint32_t link, TimePoint when, TimePoint origin) {
    const std::uint32_t print = print_of(frame);
    ++arrivals_;
    Sighting& last = sighting_of(print);
    if (last.print != print && last.score == 0 && shared_.on_trial == nullptr) {
      last = {print, frame.tagged_id(), scheduler_.now()};
      return true;
    }
    const Arrival arrival{frame, link, origin};
    return admit_repeat(arrival, print, when) && (shared_.held.empty() || keep_in_order(arrival));
  }
  // For a frame that another port's routes send here.
  void note_offered(const Frame& frame) {
    const std::uint32_t print = print_of(frame);
    if (sighting_of(print).print == print || trial_ || shared_.is_known_two_way) note_offered_repeat(frame, print);
  }
  [[nodiscard]] std::size_t held() const {
    return static_cast<std::size_t>(std::ranges::count(shared_.held, this, &LoopWatch::Held::guard));
  }

 private:
  // The latest frame with some payload.
  struct Sighting {
    std::uint32_t print = 0;
    TaggedId id = 0;
    TimePoint routed;
    std::uint32_t stride = 0;  // By how much the id has changed since the time before.
    std::uint8_t score = 0;
    bool also_sent = false;  // We have sent the same frame on this port since.
  };
  struct Trial {
    enum class Phase : std::uint8_t { kHolding, kAwaiting, kCutShort };
    std::uint32_t print = 0;
    std::optional<TaggedId> id;  // Empty if the id changes on each lap.
    Duration lap{};
    Duration least_hold{};
    bool is_two_way = false;
    Phase phase = Phase::kHolding;
    TimePoint since;  // The latest frame was held, or the frames were released.
    Duration held_for{};
    unsigned other_direction = 0;
    std::uint64_t activity = 0;
    unsigned evidence = 0;
    unsigned rounds = 0;
    std::size_t held = 0;
  };

  // Leaves the id out, since a loop may change it.
  static std::uint32_t print_of(const Frame& frame) {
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

  // Two circling frames that share a place would hide each other for ever, so the places change now and then.
  Sighting& sighting_of(std::uint32_t print) {
    const std::uint32_t factor = (arrivals_ >> 11U) * 0x9E3779B9U * 2 + 1;
    return sightings_[(print * factor >> 16U) % sightings_.size()];
  }

  [[nodiscard]] bool ends_loops() const { return lap_.has_value(); }
  [[nodiscard]] bool is_on_trial(const Frame& frame, std::uint32_t print) const;
  [[nodiscard]] Duration longest_lap(const Frame& frame, bool is_two_way) const;
  bool admit_repeat(const Arrival& arrival, std::uint32_t print, TimePoint when);
  void note_offered_repeat(const Frame& frame, std::uint32_t print);
  bool begin_trial(const Arrival& arrival, const Sighting& sighting, Duration lap, bool is_two_way);
  bool continue_trial(Trial& trial, const Arrival& arrival, TimePoint when);
  bool judge_return(Trial& trial, const Arrival& arrival, TimePoint when);
  void hold(Trial& trial, const Arrival& arrival);
  bool wait_for_verdict(const Arrival& arrival);
  bool convict(Trial& trial, const Arrival& arrival);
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
  // Suspects that have had their trials, so that they are not delayed again for a while.
  std::array<std::pair<std::uint32_t, TimePoint>, 32> immune_{};
  TimePoint known_until_ = TimePoint::min();
  TokenBucket trials_;
  std::minstd_rand dice_;
  // Frames from both sides that have come again, in the second from this time.
  TimePoint counting_since_ = TimePoint::min();
  unsigned two_way_repeats_ = 0;
  Timer timer_;
  Timer patience_timer_;  // Ends the trial before a held frame could expire.
};

}  // namespace canroute
