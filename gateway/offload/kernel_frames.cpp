#include "gateway/offload/kernel_frames.h"

#include "gateway/egress.h"

namespace canroute {
namespace {

constexpr Duration kEchoCheckPeriod = 100ms;
constexpr Duration kLongestWaitForEcho = 2s;

std::uint64_t echo_print(const Frame& frame) {
  const std::string_view payload(reinterpret_cast<const char*>(frame.data.data()), frame.payload_size());
  return std::hash<std::string_view>()(payload) ^ (std::uint64_t{linux_id(frame)} << 32U | (frame.fd ? 1U : 0U));
}

}  // namespace

KernelFrames::KernelFrames(PortState& port, KernelBus& bus)
    : port_(port), bus_(bus), timer_(port.scheduler(), [this] { check(); }) {
  trapped_.reserve(kMostExpected);
}

TimePoint KernelFrames::now() const { return port_.scheduler().now(); }

void KernelFrames::interface_changed() {
  if (const auto& tell = port_.gateway_.hooks().on_offload_change) tell();
}

// A frame is expected even if the port seems unable to send it, since the kernel learns first that a link is up again.
void KernelFrames::expect(const Frame& frame, TimePoint received, const Handling& handling, const KernelBus& source,
                          bool is_uncertain) {
  if (expected_.size() > kMostExpected / 2) bus_.catch_up(source.position());
  if (expected_.full()) {
    give_up(expected_.front(), expected_.front().received < newest_echoed_);
    drop_those_done();
  }
  ++port_.counters_.offered;
  ++port_.counters_.waiting;
  expected_.push_back({{{frame, received}, handling}, echo_print(frame), port_.refusal_of(frame), is_uncertain});
  if (!timer_.armed()) timer_.after(kEchoCheckPeriod);
}

bool KernelFrames::claim(const Frame& frame, TimePoint when) {
  const std::uint64_t print = echo_print(frame);
  if (take_expected(print, when)) return true;
  bool may_have_missed_it = false;
  for (const Source& source : sources_) {
    if (!source.ids.contains(frame.tagged_id())) continue;
    source.bus->catch_up(bus_.position());
    if (take_expected(print, when)) return true;
    may_have_missed_it = may_have_missed_it || source.bus->last_overflow() >= when;
  }
  if (when > forget_trapped_at_) {
    trapped_.clear();
    forget_trapped_at_ = kNever;
  }
  if (const auto found = std::ranges::find(trapped_, print); found != trapped_.end()) {
    trapped_.erase(found);
    forget_trapped_at_ = std::min(forget_trapped_at_, when + kLongestWaitForEcho);
  } else if (may_have_missed_it) {
    // The source's socket has lost frames, and this may be what the kernel made of one. It must not be routed back.
    port_.lost(DropReason::kRxOverflow, 1);
  } else {
    return false;
  }
  port_.note_traffic(frame, when, Sighting::kSent);
  return true;
}

// Of several equal frames, one that has not been overtaken is the likeliest.
bool KernelFrames::take_expected(std::uint64_t print, TimePoint when) {
  Expected* match = nullptr;
  for (Expected& expected : expected_) {
    if (expected.is_done || expected.print != print) continue;
    match = &expected;
    if (expected.received >= newest_echoed_) break;
  }
  if (match == nullptr) return false;
  match->is_done = true;
  newest_echoed_ = std::max(newest_echoed_, match->received);
  if (!trapped_.empty()) forget_trapped_at_ = std::min(forget_trapped_at_, when + kLongestWaitForEcho);
  port_.count_sent(*match, when);
  drop_those_done();
  return true;
}

void KernelFrames::drop_those_done() {
  while (!expected_.empty() && expected_.front().is_done) expected_.pop_front();
}

// The qdisc is first-in-first-out for the jobs' frames. So one that a later frame has overtaken never got in.
void KernelFrames::give_up(Expected& expected, bool was_overtaken) {
  expected.is_done = true;
  const auto refusal = port_.is_up() ? expected.refusal : DropReason::kPortDown;
  if (!was_overtaken && !refusal && trapped_.size() < kMostExpected) {
    trapped_.push_back(expected.print);
    forget_trapped_at_ = kNever;
  }
  const bool is_refused = was_overtaken && bus_.last_overflow() < expected.received;
  --port_.counters_.waiting;
  port_.count_drop(expected.frame, expected.handling,
                   refusal.value_or(is_refused ? DropReason::kSendFailed : DropReason::kUnconfirmed));
}

// How long a frame takes at most through a full qdisc of the usual length, on a bus that is otherwise idle.
Duration KernelFrames::echo_time() const {
  constexpr WireBits kFullQdisc{16 * 160};
  const BitRates& rates = port_.condition().rates;
  return kEchoCheckPeriod + (rates.known() ? wire_time(kFullQdisc, rates) : 0ns);
}

void KernelFrames::check() {
  bus_.catch_up({.read_at = now()});
  const TimePoint overdue = now() - echo_time();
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
               (was_overtaken || is_hopeless || expected.received < now() - kLongestWaitForEcho)) {
      give_up(expected, was_overtaken);
    }
  }
  drop_those_done();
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
