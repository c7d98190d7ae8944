#include "transports/socketcan/flow_control.h"

namespace canroute {
namespace {

// After activity from another node, we keep writing to an error-passive controller for this long.
constexpr Duration kOtherNodeTimeout = 500ms;
constexpr Duration kTroubleCheckPeriod = 100ms;
// If nothing else can show that the bus works again, one frame is written this often as a probe.
constexpr Duration kBlindProbePeriod = 30s;
// The error state is polled once a second, so a frame written this long ago can be the cause of a newly reported state.
constexpr Duration kLatestErrorReport = 1500ms;

constexpr int kAttemptsToErrorPassive = 16;
constexpr WireBits kFailedAttemptExtraBits{23};  // Error flags, delimiter and intermission, at the most.
constexpr WireBits kLongestClassicFrame{160};
constexpr Duration kReportDelay = 20ms;
constexpr Duration kConfirmSlack = 10ms;  // Confirm slightly late, so that one wake-up confirms many frames.

// Firmware that echoes early does so when a frame enters one of this many transmit mailboxes.
constexpr std::size_t kMailboxes = 3;
// An early echo can be told from a real echo only if the frame's wire time is longer than a USB round trip.
constexpr Duration kUsbRoundTrip = 2ms;
constexpr unsigned kLateEchoesToTrust = 8;

EchoWindow make_window(const FlowSettings& settings) {
  // In one-shot mode it is normal that a frame fails and gets no echo, so only pacing limits the writes.
  if (settings.one_shot && settings.paced) return EchoWindow(SIZE_MAX, {100ms, 100ms, 100ms});
  if (!settings.is_controller) return EchoWindow(settings.in_flight);
  // Each probe frame can get trapped in the adapter. So the first timeout is long enough for missing acknowledgements
  // to be reported, and later probes are rare.
  const Duration first = std::max<Duration>(100ms, 24 * wire_time(kLongestClassicFrame, settings.rates));
  return EchoWindow(settings.in_flight, {first, 2s, 10s});
}

// Without echoes from the wire, pace 1 % below the bit rate. Otherwise the slightest difference between our clock and
// the adapter's would slowly fill the adapter's FIFO.
BitRates pacing_rates(const FlowSettings& settings, bool saw_early_echo) {
  const bool lacks_wire_echo =
      saw_early_echo || settings.echo == EchoTiming::kEarly || settings.echo == EchoTiming::kNone;
  const BitRates& rates = settings.rates;
  return settings.is_controller && lacks_wire_echo
             ? BitRates{rates.nominal - rates.nominal / 100, rates.data - rates.data / 100}
             : rates;
}

}  // namespace

FlowControl::FlowControl(const FlowSettings& settings, Backlog& backlog)
    : settings_(settings),
      backlog_(backlog),
      window_(make_window(settings)),
      pacer_(pacing_rates(settings, false), settings.in_flight),
      buffered_(settings.is_controller ? Backlog::kMaxTaken - EchoWindow::kMaxTracked - kMaxInFlight : 0) {}

bool FlowControl::seems_alone_on_bus(TimePoint now) const {
  return is_passive() && (other_node_seen_ < passive_since_ || other_node_seen_ + kOtherNodeTimeout < now);
}

bool FlowControl::echo_proves_sending() const {
  return settings_.echo == EchoTiming::kOnWire ||
         (settings_.echo == EchoTiming::kMaybeEarly && !saw_early_echo_ && late_echoes_ >= kLateEchoesToTrust);
}

// Only a successful transmission lowers the error counter. So a controller that seems alone on the bus still gets one
// frame to try.
std::size_t FlowControl::room(TimePoint now) const {
  if (!seems_alone_on_bus(now)) return settings_.uses_echoes() ? window_.room() : SIZE_MAX;
  if (window_.awaits_echo()) return 0;
  if (settings_.echo == EchoTiming::kOnWire || settings_.echo == EchoTiming::kMaybeEarly) return 1;
  const bool has_tried = last_write_ >= std::max(passive_since_, other_node_seen_);
  return !has_tried || (!counters_are_polled_ && now >= last_write_ + kBlindProbePeriod) ? 1 : 0;
}

TimePoint FlowControl::stale_at(const Outgoing& outgoing, TimePoint written) const {
  return std::max(written + kStallTime, outgoing.received + backlog_.max_age());
}

void FlowControl::written(Outgoing& outgoing, TimePoint now, Band band) {
  // If the controller holds a second frame, it keeps sending when we wake up late, so the pacer need not backdate the
  // frame.
  const bool holds_second_frame = settings_.is_controller && settings_.in_flight > 1;
  const TimePoint leaves =
      settings_.paced ? pacer_.charge_own(outgoing.frame, holds_second_frame ? now : outgoing.received, now) : now;
  if (settings_.is_controller && !settings_.one_shot) {
    last_write_ = now;
    last_write_stale_at_ = stale_at(outgoing, now);
    if (settings_.uses_echoes()) unechoed_stale_at_ = std::min(unechoed_stale_at_, last_write_stale_at_);
  }
  if (settings_.uses_echoes()) return window_.written(backlog_, outgoing, now, band);
  if (settings_.is_controller) return note_buffered(outgoing, now, now, leaves);
  backlog_.sent(outgoing, now);
  note_progress();
}

void FlowControl::detect_early_echo(const EchoWindow::Entry& entry, TimePoint echoed) {
  if (settings_.echo != EchoTiming::kMaybeEarly) return;
  const Duration length = wire_time(entry.outgoing->frame, settings_.rates);
  // An echo that comes sooner than the frame's wire time must be early. The write time is taken after the call returns,
  // which on a busy machine can be after the echo, so that case proves nothing.
  if (echoed > entry.written && echoed < entry.written + length * 3 / 4) {
    saw_early_echo_ = true;
    pacer_.set_rates(pacing_rates(settings_, true));
  }
  if (length > kUsbRoundTrip && late_echoes_ < kLateEchoesToTrust) ++late_echoes_;
}

void FlowControl::echoed(const Frame& echo, TimePoint when) {
  const auto entry = window_.echoed(echo);
  unechoed_stale_at_ = kNever;
  std::uint32_t written_later = 0;
  if (settings_.is_controller && !settings_.one_shot) {
    for (const EchoWindow::Entry& other : window_.entries()) {
      if (other.overtaken) continue;
      ++written_later;
      unechoed_stale_at_ = std::min(unechoed_stale_at_, stale_at(*other.outgoing, other.written));
    }
  }
  if (entry) detect_early_echo(*entry, when);
  if (echo_proves_sending()) {
    while (!buffered_.empty()) confirm_first_buffered();
    if (entry) backlog_.sent(*entry->outgoing, when);
    note_other_node(when);
    return note_progress();
  }
  if (!entry) return;
  const bool is_early = settings_.echo == EchoTiming::kEarly || saw_early_echo_;
  note_buffered(*entry->outgoing, entry->written, when, is_early ? pacer_.leaves_no_sooner(written_later, when) : when);
  if (settings_.echo == EchoTiming::kMaybeEarly && buffered_.size() > kMailboxes) {
    if (buffered_.front().written >= passive_since_) note_other_node(when);
    confirm_first_buffered();
  }
}

void FlowControl::note_buffered(Outgoing& outgoing, TimePoint written, TimePoint handed_over, TimePoint leaves) {
  if (buffered_.full() && is_passive()) {
    backlog_.dropped(*buffered_.front().outgoing, DropReason::kUnconfirmed);
    untracked_stale_at_ = std::min(untracked_stale_at_, buffered_.front().written + kStallTime + backlog_.max_age());
    buffered_.pop_front();
  }
  if (buffered_.full()) confirm_first_buffered();
  const Duration attempt =
      wire_time(outgoing.frame, settings_.rates) + wire_time(kFailedAttemptExtraBits, settings_.rates);
  buffered_.push_back(
      {&outgoing, written, handed_over, leaves, leaves + kAttemptsToErrorPassive * attempt + kReportDelay});
}

void FlowControl::confirm_first_buffered() {
  backlog_.sent(*buffered_.front().outgoing, buffered_.front().handed_over);
  buffered_.pop_front();
  if (!is_passive() || other_node_seen_ >= passive_since_) note_progress();
}

void FlowControl::follow_health(const BusHealth& health, bool counters_are_polled, TimePoint now) {
  if (!settings_.is_controller || settings_.one_shot) return;
  counters_are_polled_ = counters_are_polled;
  const auto errors = health.counters ? std::optional(health.counters->transmit) : std::nullopt;
  if (errors && transmit_errors_ && *errors < *transmit_errors_) note_other_node(now);
  transmit_errors_ = errors;
  if (health.has_transmit_errors() == is_passive()) return;
  if (!is_passive()) {
    passive_since_ = last_check_ = now;
    // The error report may have come so late that the failing frame has already been counted as sent.
    if (!echo_proves_sending() && last_write_ + kLatestErrorReport > now)
      untracked_stale_at_ = std::max(last_write_stale_at_, now + kOtherNodeTimeout);
    return;
  }
  passive_since_ = untracked_stale_at_ = kNever;
  // The bus works again, and the trapped frames are only now being sent. Add their wire time to the pacer, so that new
  // frames do not pile up behind them.
  if (!settings_.paced || other_node_seen_ + kOtherNodeTimeout < now || !stalled_) return;
  for (const BufferedFrame& buffered : buffered_) pacer_.charge_own(buffered.outgoing->frame, now, now);
}

TimePoint FlowControl::reset_due(TimePoint now) const {
  TimePoint due = unechoed_stale_at_;
  if (seems_alone_on_bus(now)) {
    due = std::min(due, untracked_stale_at_);
    for (const BufferedFrame& buffered : buffered_) due = std::min(due, stale_at(*buffered.outgoing, buffered.written));
  }
  return std::max(due, other_node_seen_ + kStallTime);
}

bool FlowControl::has_trapped_frames(TimePoint now) const {
  return reset_due(now) != kNever && (seems_alone_on_bus(now) || stuck_since_ != kNever) &&
         other_node_seen_ + kOtherNodeTimeout < now;
}

TimePoint FlowControl::deadline() const {
  if (!settings_.is_controller) return window_.deadline();
  const TimePoint next_check = last_check_ + kTroubleCheckPeriod;
  if (is_passive()) return std::min(window_.deadline(), next_check);
  return std::min({window_.deadline(), std::max(unechoed_stale_at_, next_check),
                   buffered_.empty() ? kNever : buffered_.front().confirmed + kConfirmSlack});
}

void FlowControl::check(TimePoint now, bool kernel_holds_frame) {
  last_check_ = now;
  if (other_node_seen_ >= passive_since_ && other_node_seen_ > last_write_) untracked_stale_at_ = kNever;
  while (!buffered_.empty() && buffered_.front().confirmed <= now &&
         (!is_passive() || other_node_seen_ >= std::max(passive_since_, buffered_.front().written))) {
    confirm_first_buffered();
  }
  const bool seems_alone = seems_alone_on_bus(now);
  const bool echo_is_late = window_.deadline() <= now && window_.awaits_echo();
  if (echo_is_late || (seems_alone && !buffered_.empty())) note_no_progress(now);
  window_.check(backlog_, now, kernel_holds_frame || (seems_alone && window_.awaits_echo()));
  if (needs_reset(now)) stalled_ = true;
}

void FlowControl::note_progress() {
  stuck_since_ = kNever;
  stalled_ = false;
}

void FlowControl::note_no_progress(TimePoint now) {
  stuck_since_ = std::min(stuck_since_, now);
  if (now - stuck_since_ >= kStallTime) stalled_ = true;
}

std::vector<Frame> FlowControl::frames_awaiting_echo() const {
  std::vector<Frame> frames;
  frames.reserve(window_.entries().size());
  for (const EchoWindow::Entry& entry : window_.entries()) frames.push_back(entry.outgoing->frame);
  return frames;
}

void FlowControl::abandon(DropReason reason, TimePoint now) {
  for (const BufferedFrame& buffered : buffered_) {
    const bool has_left = !is_passive() && !stalled_ && buffered.leaves + kReportDelay <= now;
    has_left ? backlog_.sent(*buffered.outgoing, buffered.handed_over)
             : backlog_.dropped(*buffered.outgoing, DropReason::kUnconfirmed);
  }
  buffered_.clear();
  window_.abandon(backlog_, reason);
  pacer_ = Pacer(pacing_rates(settings_, saw_early_echo_), settings_.in_flight);
  passive_since_ = unechoed_stale_at_ = untracked_stale_at_ = kNever;
  last_write_ = TimePoint::min();
  transmit_errors_.reset();
}

}  // namespace canroute
