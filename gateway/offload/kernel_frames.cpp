#include "gateway/offload/kernel_frames.h"

#include "gateway/egress.h"

namespace canroute {
namespace {

constexpr Duration kEchoCheckPeriod = 100ms;
constexpr Duration kLongestWaitForEcho = 2s;

std::uint64_t echo_hash(const Frame& frame) {
  const std::string_view payload(reinterpret_cast<const char*>(frame.data.data()), frame.payload_size());
  return std::hash<std::string_view>()(payload) ^ (std::uint64_t{linux_id(frame)} << 32U | (frame.fd ? 1U : 0U));
}

}  // namespace

KernelFrames::KernelFrames(PortState& port, KernelBus& bus)
    : port_(port), bus_(bus), timer_(port.scheduler(), [this] { check(); }) {
  stuck_frames_.reserve(kUsualExpected);
}

TimePoint KernelFrames::now() const { return port_.scheduler().now(); }

void KernelFrames::interface_changed() {
  if (const auto& tell = port_.gateway_.hooks().on_offload_change) tell();
}

// The frame is expected even if the port seems unable to send it, because the kernel knows before we do that a link is
// up again.
void KernelFrames::expect(const Frame& frame, TimePoint received, const Handling& handling, const KernelBus& source,
                          bool is_uncertain) {
  if (expected_.size() > expected_.capacity() / 2) bus_.catch_up(source.position());
  if (expected_.full()) make_room();
  ++port_.counters_.offered;
  ++port_.counters_.waiting;
  expected_.push_back({{{frame, received}, handling}, echo_hash(frame), port_.refusal_of(frame), is_uncertain});
  if (!timer_.armed()) timer_.after(kEchoCheckPeriod);
}

void KernelFrames::make_room() {
  const bool was_overtaken = expected_.front().received < newest_echoed_;
  if (was_overtaken || expected_.capacity() == kMaxExpected) {
    give_up(expected_.front(), was_overtaken);
    pop_finished();
  } else {
    expected_.set_capacity(2 * expected_.capacity());
    stuck_frames_.reserve(expected_.capacity());
  }
}

bool KernelFrames::claim(const Frame& frame, TimePoint when) {
  const std::uint64_t hash = echo_hash(frame);
  if (take_expected(hash, when)) return true;
  bool may_have_missed_it = false;
  for (const Source& source : sources_) {
    if (!source.ids.contains(frame.tagged_id())) continue;
    source.bus->catch_up(bus_.position());
    if (take_expected(hash, when)) return true;
    may_have_missed_it = may_have_missed_it || source.bus->last_overflow() >= when;
  }
  if (when > forget_stuck_frames_at_) {
    stuck_frames_.clear();
    forget_stuck_frames_at_ = kNever;
  }
  if (const auto found = std::ranges::find(stuck_frames_, hash); found != stuck_frames_.end()) {
    stuck_frames_.erase(found);
    forget_stuck_frames_at_ = std::min(forget_stuck_frames_at_, when + kLongestWaitForEcho);
  } else if (may_have_missed_it) {
    // The source's socket has overflowed, so this may be the echo of a frame that we never read. Do not route it back.
    port_.lost(DropReason::kRxOverflow, 1);
  } else {
    return false;
  }
  port_.note_traffic(frame, when, Sighting::kSent);
  return true;
}

// Matches an echo to an expected frame. If several identical frames are expected, prefer the first that has not been
// overtaken, which means that no later frame has been echoed.
bool KernelFrames::take_expected(std::uint64_t hash, TimePoint when) {
  Expected* match = nullptr;
  for (Expected& expected : expected_) {
    if (expected.is_done || expected.hash != hash) continue;
    match = &expected;
    if (expected.received >= newest_echoed_) break;
  }
  if (match == nullptr) return false;
  match->is_done = true;
  last_echo_at_ = when;
  newest_echoed_ = std::max(newest_echoed_, match->received);
  if (!stuck_frames_.empty()) forget_stuck_frames_at_ = std::min(forget_stuck_frames_at_, when + kLongestWaitForEcho);
  port_.count_sent(*match, when);
  pop_finished();
  return true;
}

void KernelFrames::pop_finished() {
  while (!expected_.empty() && expected_.front().is_done) expected_.pop_front();
}

// Counts an expected frame as dropped. The qdisc sends the jobs' frames in FIFO order, so if a later frame has been
// echoed (`was_overtaken`), this frame never entered the qdisc.
void KernelFrames::give_up(Expected& expected, bool was_overtaken) {
  expected.is_done = true;
  const auto refusal = port_.is_up() ? expected.refusal : DropReason::kPortDown;
  if (!was_overtaken && !refusal && stuck_frames_.size() < expected_.capacity()) {
    stuck_frames_.push_back(expected.hash);
    forget_stuck_frames_at_ = kNever;
  }
  const bool is_refused = was_overtaken && bus_.last_overflow() < expected.received;
  --port_.counters_.waiting;
  port_.count_drop(expected.frame, expected.handling,
                   refusal.value_or(is_refused ? DropReason::kSendFailed : DropReason::kUnconfirmed));
}

// The longest time that a frame takes to pass a full qdisc of the usual length, on an otherwise idle bus.
Duration KernelFrames::echo_time() const {
  constexpr WireBits kFullQdisc{16 * 160};
  const BitRates& rates = port_.condition().rates;
  return kEchoCheckPeriod + (rates.known() ? wire_time(kFullQdisc, rates) : 0ns);
}

void KernelFrames::check() {
  bus_.catch_up({.read_at = now()});
  const TimePoint overdue = now() - echo_time();
  // While echoes keep arriving, the qdisc is moving, and a frame may still be in it however long it has waited.
  const TimePoint long_ago = now() - kLongestWaitForEcho;
  const bool is_stalled = last_echo_at_ < long_ago;
  for (Expected& expected : expected_) {
    if (expected.is_done) continue;
    const bool was_overtaken = expected.received < overtaken_before_;
    const bool is_hopeless = expected.received < overdue && (expected.refusal || !port_.is_up());
    if (expected.is_uncertain && expected.received < overdue) {
      expected.is_done = true;
      --port_.counters_.offered;
      --port_.counters_.waiting;
      port_.offer(expected.frame, expected.received, expected.handling, {});
    } else if (!expected.is_uncertain &&
               (was_overtaken || is_hopeless || (is_stalled && expected.received < long_ago))) {
      give_up(expected, was_overtaken);
    }
  }
  pop_finished();
  overtaken_before_ = newest_echoed_;
  if (!expected_.empty()) timer_.after(kEchoCheckPeriod);
}

void KernelFrames::stop() {
  bus_.catch_up({});
  for (Expected& expected : expected_) {
    if (!expected.is_done) give_up(expected, false);
  }
  expected_.clear();
  timer_.cancel();
}

}  // namespace canroute
