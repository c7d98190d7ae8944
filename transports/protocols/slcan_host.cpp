// The host's side of SLCAN: opens an adapter's channel, tracks its replies, and reopens the channel after a fault.
//
// Adapters differ in how they reply. A Lawicel answers every command and frame, with CR to accept it or BEL to refuse
// it. Some adapters answer only commands, some send only refusals, and a CANable never answers. A reply does not say
// what it refers to, so replies are matched to the written frames in order. If a frame gets no reply in time, it counts
// as unconfirmed on an adapter that has been acknowledging frames, and as sent on any other adapter.
#include <fmt/core.h>
#include <linux/can/error.h>

#include <boost/circular_buffer.hpp>

#include "text/text.h"
#include "time/backoff.h"
#include "transports/protocols/slcan.h"

namespace canroute {
namespace {

constexpr Duration kReplyTimeout = 250ms;
// The reply timeout for an adapter that is known to answer every frame.
constexpr Duration kLongReplyTimeout = 2s;
constexpr std::size_t kMaxUnanswered = 128;
constexpr unsigned kRefusalsToReopen = 3;
constexpr Duration kFirstStatusPoll = 2s;
constexpr Duration kStatusPollPeriod = 1s;

// The bits in the reply to the status command "F". They are the SJA1000's interrupt flags, and reading clears them.
constexpr unsigned kReceiveFifoFull = 0x01;
constexpr unsigned kErrorWarningFlag = 0x04;
constexpr unsigned kDataOverrun = 0x08;
constexpr unsigned kErrorPassiveFlag = 0x20;
constexpr unsigned kArbitrationLostFlag = 0x40;
constexpr unsigned kBusErrorFlag = 0x80;

Frame error_frame_of(unsigned flags) {
  Frame report{.id = CAN_ERR_CRTL, .len = CAN_ERR_DLC, .error = true};
  report.data[1] = (flags & kErrorWarningFlag) != 0 ? CAN_ERR_CRTL_TX_WARNING : CAN_ERR_CRTL_ACTIVE;
  if ((flags & kErrorPassiveFlag) != 0) report.data[1] = CAN_ERR_CRTL_TX_PASSIVE;
  if ((flags & (kReceiveFifoFull | kDataOverrun)) != 0) report.data[1] |= CAN_ERR_CRTL_RX_OVERFLOW;
  if ((flags & kArbitrationLostFlag) != 0) report.id |= CAN_ERR_LOSTARB;
  if ((flags & kBusErrorFlag) != 0) report.id |= CAN_ERR_BUSERROR;
  return report;
}

class SlcanHost final : public SlcanSession {
 public:
  using SlcanSession::SlcanSession;

  void start() override {
    const SessionOptions& options = host().options();
    commands_ =
        "C\r" + slcan_rate_commands(options.far_bus.rates, options.bit_timing) + (options.listen_only ? "L\r" : "O\r");
    host().condition().has_controller = true;
    host().established();
    open_channel();
  }

  [[nodiscard]] bool awaits_replies() const override { return true; }
  [[nodiscard]] std::size_t room() const override {
    return reply_mode_ == ReplyMode::kSilent ? kMaxUnanswered / 2 : kMaxUnanswered - unanswered_.size();
  }

  std::size_t encode(const Frame& frame, TimePoint received, RecordBuffer out) override {
    if (unanswered_.full()) complete_first(std::nullopt);
    unanswered_.push_back(now());
    if (!reply_timer_.armed()) reply_timer_.after(kReplyTimeout);
    sent_since_poll_ = true;
    return SlcanSession::encode(frame, received, out);
  }

 private:
  enum class Phase : std::uint8_t { kOpening, kOpen, kPaused };
  // Whether the adapter acknowledges the frames that it accepts.
  enum class ReplyMode : std::uint8_t { kUnknown, kAnswers, kSilent };

  [[nodiscard]] TimePoint now() const { return host().scheduler().now(); }
  [[nodiscard]] std::size_t command_count() const {
    return static_cast<std::size_t>(std::ranges::count(commands_, '\r'));
  }

  // The leading empty line ends any partial command that an earlier program left in the adapter. Frames are held back
  // meanwhile, so that their replies cannot be confused with the replies to the commands.
  void open_channel() {
    phase_ = Phase::kOpening;
    opening_replies_.clear();
    host().hold(true);
    host().write("\r" + commands_);
    phase_timer_.after(kReplyTimeout);
  }

  // Matches the replies to the commands from the end, because the empty line may or may not get a reply. A refusal of
  // "C" is ignored: it only means that the channel was already closed.
  void finish_opening() {
    const std::size_t count = command_count();
    if (opening_replies_.size() >= count) {
      const std::size_t refused = opening_replies_.substr(opening_replies_.size() - count).find('\a', 1);
      if (refused != std::string::npos) {
        return pause(ResetCause::kRefusals,
                     fmt::format("the adapter refuses the command {}", in_quotes(split(commands_, '\r')[refused])));
      }
    }
    phase_ = Phase::kOpen;
    phase_timer_.cancel();
    host().hold(false);
    refusals_in_a_row_ = 0;
    if (!opening_replies_.empty()) poll_timer_.after(kFirstStatusPoll);
  }

  // Closes the channel, and reopens it after a back-off. Closing discards the frames that the adapter could not send,
  // and stops an adapter with the wrong bit rate from disturbing the bus.
  void pause(ResetCause cause, const std::string& problem) {
    while (!unanswered_.empty()) complete_first(DropReason::kUnconfirmed);
    phase_ = Phase::kPaused;
    poll_timer_.cancel();
    refusal_timer_.cancel();
    frames_before_poll_.reset();
    host().hold(true);
    host().write("C\r");
    host().condition().count(cause);
    host().condition().stalled = true;
    faults_.report(host().journal(), Severity::kWarning, problem + "; reopening its channel");
    phase_timer_.at(reopen_backoff_.after_fault(now()));
  }

  void recover() {
    if (!std::exchange(host().condition().stalled, false)) return;
    faults_.clear();
    host().journal().info("the adapter works again");
  }

  void take_frame(const Frame* frame) override {
    if (frame == nullptr) return host().malformed();
    received_since_poll_ = true;
    if (host().options().listen_only) recover();
    host().deliver(*frame);
  }

  void take_line(std::string_view line) override {
    if (line == "z" || line == "Z") return take_reply(true);
    if (line[0] == 'F' && line.size() == 3 && all_hex(line.substr(1)))
      return take_status(to_integer<unsigned>(line.substr(1), 16).value_or(0));
    if (std::string_view("zZVvNF").find(line[0]) == std::string_view::npos) host().malformed();
  }

  void take_reply(bool accepted) override {
    if (phase_ == Phase::kOpening) {
      opening_replies_ += accepted ? '\r' : '\a';
      if (opening_replies_.size() > command_count()) finish_opening();
    } else if (phase_ == Phase::kPaused) {
      return;
    } else if (is_reply_to_poll(accepted)) {
      frames_before_poll_.reset();
      // An adapter refuses "F" if it lacks the command or if its channel is closed. If "F" worked before, it is the
      // latter.
      if (!accepted && knows_status_) return pause(ResetCause::kRefusals, "the adapter has closed its channel");
      poll_timer_.cancel();
    } else if (!unanswered_.empty()) {
      if (accepted) reply_mode_ = ReplyMode::kAnswers;
      complete_first(accepted ? std::nullopt : std::optional(DropReason::kRefused));
    }
  }

  [[nodiscard]] bool is_reply_to_poll(bool accepted) const {
    if (!frames_before_poll_) return false;
    return *frames_before_poll_ == 0 || (reply_mode_ == ReplyMode::kSilent && !knows_status_ && !accepted);
  }

  void complete_first(std::optional<DropReason> loss) {
    unanswered_.pop_front();
    if (frames_before_poll_ > 0U) --*frames_before_poll_;
    host().complete_oldest_frame(loss);
    if (!loss) {
      refusals_in_a_row_ = 0;
      refusal_timer_.cancel();
      if (host().condition().health.state != BusState::kErrorPassive) recover();
    } else if (loss == DropReason::kRefused) {
      refusals_.report(host().journal(), Severity::kWarning,
                       "the adapter has refused a frame; such frames count as 'refused'");
      // A burst can fill the adapter's FIFO briefly, so reopen the channel only if the refusals continue.
      if (++refusals_in_a_row_ == kRefusalsToReopen) refusal_timer_.after(kReplyTimeout);
    }
  }

  void expire_replies() {
    const bool was_answering = reply_mode_ == ReplyMode::kAnswers;
    const Duration limit = was_answering ? kLongReplyTimeout : kReplyTimeout;
    while (!unanswered_.empty() && unanswered_.front() + limit <= now()) {
      reply_mode_ = was_answering ? ReplyMode::kUnknown : ReplyMode::kSilent;
      complete_first(was_answering ? std::optional(DropReason::kUnconfirmed) : std::nullopt);
    }
    if (!unanswered_.empty()) reply_timer_.at(std::max(unanswered_.front() + kReplyTimeout, now() + kReplyTimeout / 4));
  }

  void poll_status() {
    // The adapter ignores "F", so stop polling.
    if (frames_before_poll_ && !knows_status_) return frames_before_poll_.reset();
    frames_before_poll_ = unanswered_.size();
    host().write("F\r");
    poll_timer_.after(kStatusPollPeriod);
  }

  void take_status(unsigned flags) {
    frames_before_poll_.reset();
    knows_status_ = true;
    host().report_state(error_frame_of(flags));
    const bool has_received = std::exchange(received_since_poll_, false);
    const bool has_sent = std::exchange(sent_since_poll_, false);
    if (phase_ != Phase::kOpen) return;
    poll_timer_.no_later_than(now() + kStatusPollPeriod);
    if ((flags & kErrorPassiveFlag) != 0 && has_sent && !has_received)
      return pause(ResetCause::kStalled,
                   "the adapter is error-passive and receives nothing, so no node acknowledges (check the wiring and "
                   "the bit rate)");
    if (host().options().listen_only) recover();
  }

  std::string commands_;
  Phase phase_ = Phase::kOpening;
  std::string opening_replies_;
  ReplyMode reply_mode_ = ReplyMode::kUnknown;
  boost::circular_buffer<TimePoint> unanswered_{kMaxUnanswered};  // When each frame was written.
  unsigned refusals_in_a_row_ = 0;
  // Set while an "F" awaits its reply: the number of frames whose replies are due before that reply.
  std::optional<std::size_t> frames_before_poll_;
  bool knows_status_ = false;
  bool received_since_poll_ = false;
  bool sent_since_poll_ = false;
  RestartBackoff reopen_backoff_{100ms};
  StateLog faults_;
  StateLog refusals_;
  Timer phase_timer_{host().scheduler(), [this] { phase_ == Phase::kPaused ? open_channel() : finish_opening(); }};
  Timer reply_timer_{host().scheduler(), [this] { expire_replies(); }};
  Timer poll_timer_{host().scheduler(), [this] { poll_status(); }};
  Timer refusal_timer_{host().scheduler(), [this] { pause(ResetCause::kRefusals, "the adapter refuses every frame"); }};
};

}  // namespace

std::unique_ptr<Session> make_slcan_host(SessionHost& host) { return std::make_unique<SlcanHost>(host); }

}  // namespace canroute
