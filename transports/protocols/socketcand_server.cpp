// The server side of socketcand, in raw mode and in BCM mode.
#include <map>

#include "transports/protocols/record_writer.h"
#include "transports/protocols/socketcand.h"

namespace canroute {
namespace {

constexpr std::size_t kMaxJobs = 256;
constexpr std::size_t kMaxSubscriptions = 2048;
constexpr Duration kShortestCycle = 1ms;
// python-can fails if a frame arrives in the same read as the last "< ok >" of the handshake. It sends nothing to show
// that it has read that reply, so we wait this long before sending frames.
constexpr Duration kQuietAfterRawMode = 100ms;

class SocketcandServer final : public SocketcandSession {
 public:
  using SocketcandSession::SocketcandSession;

  void start() override { host().write("< hi >"); }

  bool wants(const Frame& frame) override {
    if (frame.error) return raw_ && host().options().error_frames;
    if (raw_) return true;
    const auto found = subscriptions_.find(frame.tagged_id());
    return found != subscriptions_.end() && admit(found->second, frame);
  }

  // The leading blank works around python-can up to 4.3.0, which loses one character after each read.
  std::size_t encode(const Frame& frame, TimePoint received, RecordBuffer out) override {
    const auto microseconds = (received.time_since_epoch() + unix_offset()) / 1us;
    RecordWriter writer(out);
    if (frame.error) {
      writer.text(" < error ").hex(frame.id, 3);
    } else {
      writer.text(" < frame ").id(frame);
    }
    writer.text(" ").decimal(microseconds / 1'000'000).text(".").decimal(microseconds % 1'000'000, 6);
    if (!frame.error) writer.text(" ").bytes(frame.payload(), raw_ ? "" : " ");
    return writer.text(" >").size();
  }

 private:
  struct Job {
    Job(SessionHost& host, const Frame& first, Duration period)
        : frame(first), timer(host.scheduler(), [this, &host, period] {
            timer.repeat(period);
            host.deliver(frame);
          }) {
      timer.after(period);
    }
    Frame frame;
    Timer timer;
  };

  struct Subscription {
    Duration interval{};
    std::optional<Frame> mask;  // If set, a frame is reported only when these bits of its payload change.
    std::optional<Frame> last;
    TimePoint quiet_until = TimePoint::min();
    std::optional<Timer> timer;  // Sends the latest frame that was held back, when the interval ends.
  };

  void handle(std::string_view command, std::string_view words) override {
    quiet_timer_.cancel();
    host().hold(false);
    if (command == "echo") return host().write("< echo >");
    if (!opened_) return command == "open" ? open(take_word(words)) : host().write("< error unknown command >");
    if (command == "send") return send(words);
    if (command == "rawmode" || command == "bcmmode") return switch_mode(command == "rawmode");
    const bool is_job = command == "add" || command == "update" || command == "delete";
    const bool is_subscription = command == "subscribe" || command == "filter" || command == "unsubscribe";
    if (raw_ || (!is_job && !is_subscription)) return host().write("< error unknown command >");
    if (!(is_job ? change_job(command, words) : change_subscription(command, words))) host().malformed();
  }

  void open(std::string_view bus) {
    if (!host().select_bus(bus)) {
      host().write("< error could not open bus >");
      return host().fail("it asked for the bus " + in_quotes(bus) + ", but no port on this address has that 'bus'");
    }
    opened_ = true;
    host().write("< ok >");
    host().established();
  }

  void send(std::string_view words) {
    Frame frame;
    if (take_frame(words, frame)) return host().deliver(frame);
    host().malformed();
  }

  void switch_mode(bool raw) {
    raw_ = raw;
    jobs_.clear();
    subscriptions_.clear();
    host().write("< ok >");
    host().hold(true);
    quiet_timer_.after(kQuietAfterRawMode);
  }

  static std::optional<Duration> take_interval(std::string_view& words) {
    const auto seconds = to_integer<std::uint32_t>(take_word(words));
    const auto microseconds = to_integer<std::uint32_t>(take_word(words));
    if (!seconds || !microseconds) return std::nullopt;
    return std::chrono::seconds(*seconds) + std::chrono::microseconds(*microseconds);
  }

  bool change_job(std::string_view command, std::string_view words) {
    const auto period = command == "add" ? take_interval(words) : Duration::zero();
    Frame frame;
    if (!period || !(command == "delete" ? take_id(words, frame) : take_frame(words, frame))) return false;
    if (command == "update") {
      const auto found = jobs_.find(frame.tagged_id());
      if (found != jobs_.end()) found->second.frame = frame;
      return true;
    }
    jobs_.erase(frame.tagged_id());
    if (command == "delete") return true;
    if (jobs_.size() == kMaxJobs) return false;
    host().deliver(frame);
    if (*period > 0ns) jobs_.try_emplace(frame.tagged_id(), host(), frame, std::max(*period, kShortestCycle));
    return true;
  }

  bool change_subscription(std::string_view command, std::string_view words) {
    const auto interval = command == "unsubscribe" ? Duration::zero() : take_interval(words);
    Frame frame;
    if (!interval || !(command == "filter" ? take_frame(words, frame) : take_id(words, frame))) return false;
    subscriptions_.erase(frame.tagged_id());
    if (command == "unsubscribe") return true;
    if (subscriptions_.size() == kMaxSubscriptions) return false;
    Subscription& subscription = subscriptions_[frame.tagged_id()];
    subscription.interval = *interval;
    if (command == "filter") subscription.mask = frame;
    subscription.timer.emplace(host().scheduler(), [this, &subscription] { report_held(subscription); });
    return true;
  }

  bool admit(Subscription& subscription, const Frame& frame) {
    // Let the frame through, so that the connection counts it as unsupported.
    if (!kSocketcand.can_carry(frame)) return true;
    if (subscription.mask && subscription.last) {
      bool changed = false;
      for (std::size_t i = 0; i < subscription.mask->len; ++i) {
        changed = changed || ((frame.data[i] ^ subscription.last->data[i]) & subscription.mask->data[i]) != 0;
      }
      if (!changed) return false;
    }
    subscription.last = frame;
    const TimePoint now = host().scheduler().now();
    if (now < subscription.quiet_until && subscription.timer) {
      subscription.timer->no_later_than(subscription.quiet_until);
      return false;
    }
    if (subscription.timer) subscription.timer->cancel();
    subscription.quiet_until = now + subscription.interval;
    return true;
  }

  void report_held(Subscription& subscription) {
    const TimePoint now = host().scheduler().now();
    subscription.quiet_until = now + subscription.interval;
    if (subscription.last) host().send_later(*subscription.last);
  }

  bool opened_ = false;
  bool raw_ = false;
  std::map<TaggedId, Job> jobs_;
  std::map<TaggedId, Subscription> subscriptions_;
  Timer quiet_timer_{host().scheduler(), [this] { host().hold(false); }};
};

}  // namespace

std::unique_ptr<Session> make_socketcand_server(SessionHost& host) { return std::make_unique<SocketcandServer>(host); }

}  // namespace canroute
