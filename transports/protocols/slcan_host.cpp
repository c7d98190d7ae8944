// The host's side of SLCAN: opens an adapter's channel, follows its replies, and reopens the channel after a fault.
//
// Adapters differ in how they answer. A Lawicel accepts each command and frame with CR and refuses it with BEL, some
// answer only commands or only refusals, and a CANable never answers. A reply does not say what it refers to. So each
// frame waits in line for a reply, and counts as sent if none comes from an adapter that does not accept frames aloud.
#include <fmt/core.h>
#include <linux/can/error.h>

#include <boost/circular_buffer.hpp>

#include "text/text.h"
#include "time/backoff.h"
#include "transports/protocols/slcan.h"

namespace canroute {
namespace {

constexpr Duration kReplyTime = 250ms;
// For an adapter that is known to answer every frame.
constexpr Duration kLongReplyTime = 2s;
constexpr std::size_t kMostUnanswered = 128;
constexpr unsigned kRefusalsToReopen = 3;
constexpr Duration kFirstStatusPoll = 2s;
constexpr Duration kStatusPollPeriod = 1s;

// The bits of the reply to F, which are the SJA1000's interrupt flags. Reading clears them.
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
    return habit_ == Habit::kSilent ? kMostUnanswered / 2 : kMostUnanswered - unanswered_.size();
  }

  std::size_t encode(const Frame& frame, TimePoint received, RecordBuffer out) override {
    if (unanswered_.full()) settle_first(std::nullopt);
    unanswered_.push_back(now());
    if (!reply_timer_.armed()) reply_timer_.after(kReplyTime);
    sent_since_poll_ = true;
    return SlcanSession::encode(frame, received, out);
  }

 private:
  enum class Phase : std::uint8_t { kOpening, kOpen, kPaused };
  // Whether the adapter answers a frame that it accepts.
  enum class Habit : std::uint8_t { kUnknown, kAnswers, kSilent };

  [[nodiscard]] TimePoint now() const { return host().scheduler().now(); }
  [[nodiscard]] std::size_t command_count() const {
    return static_cast<std::size_t>(std::ranges::count(commands_, '\r'));
  }

  // The empty line in front ends whatever an earlier program has left unfinished. Frames wait meanwhile, so that their
  // replies cannot be mixed up with those to the commands.
  void open_channel() {
    phase_ = Phase::kOpening;
    opening_replies_.clear();
    host().hold(true);
    host().write("\r" + commands_);
    phase_timer_.after(kReplyTime);
  }

  // The empty line may get no reply, and C is refused if the channel was closed. So the replies are read from the end.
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

  // Closing the channel also discards what the adapter could not send, and keeps it off a bus whose rate it lacks.
  void pause(ResetCause cause, const std::string& problem) {
    while (!unanswered_.empty()) settle_first(DropReason::kUnconfirmed);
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
      // F is refused by an adapter that does not know it, and by one whose channel has closed.
      if (!accepted && knows_status_) return pause(ResetCause::kRefusals, "the adapter has closed its channel");
      poll_timer_.cancel();
    } else if (!unanswered_.empty()) {
      if (accepted) habit_ = Habit::kAnswers;
      settle_first(accepted ? std::nullopt : std::optional(DropReason::kRefused));
    }
  }

  [[nodiscard]] bool is_reply_to_poll(bool accepted) const {
    if (!frames_before_poll_) return false;
    return *frames_before_poll_ == 0 || (habit_ == Habit::kSilent && !knows_status_ && !accepted);
  }

  void settle_first(std::optional<DropReason> loss) {
    unanswered_.pop_front();
    if (frames_before_poll_ > 0U) --*frames_before_poll_;
    host().settle_oldest_frame(loss);
    if (!loss) {
      refusals_in_a_row_ = 0;
      refusal_timer_.cancel();
      if (host().condition().health.state != BusState::kErrorPassive) recover();
    } else if (loss == DropReason::kRefused) {
      refusals_.report(host().journal(), Severity::kWarning,
                       "the adapter has refused a frame; such frames count as 'refused'");
      // A burst can fill the adapter's FIFO for a moment, which is no fault.
      if (++refusals_in_a_row_ == kRefusalsToReopen) refusal_timer_.after(kReplyTime);
    }
  }

  void expire_replies() {
    const bool was_answering = habit_ == Habit::kAnswers;
    const Duration limit = was_answering ? kLongReplyTime : kReplyTime;
    while (!unanswered_.empty() && unanswered_.front() + limit <= now()) {
      habit_ = was_answering ? Habit::kUnknown : Habit::kSilent;
      settle_first(was_answering ? std::optional(DropReason::kUnconfirmed) : std::nullopt);
    }
    if (!unanswered_.empty()) reply_timer_.at(std::max(unanswered_.front() + kReplyTime, now() + kReplyTime / 4));
  }

  void poll_status() {
    if (frames_before_poll_ && !knows_status_) return frames_before_poll_.reset();  // The adapter ignores F.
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
      return pause(ResetCause::kStalled, "the adapter is error-passive and receives nothing, so no node acknowledges");
    if (host().options().listen_only) recover();
  }

  std::string commands_;
  Phase phase_ = Phase::kOpening;
  std::string opening_replies_;
  Habit habit_ = Habit::kUnknown;
  boost::circular_buffer<TimePoint> unanswered_{kMostUnanswered};  // When each frame was written.
  unsigned refusals_in_a_row_ = 0;
  std::optional<std::size_t> frames_before_poll_;  // Set while an F awaits its reply.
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
