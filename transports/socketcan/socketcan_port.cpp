// The forwarding thread's half of a SocketCAN port. One socket serves both directions, so that the kernel marks our
// own frames as echoes and they are never routed.
#include <fmt/core.h>

#include "transports/io/receive_batch.h"
#include "transports/open_port.h"
#include "transports/pacer.h"
#include "transports/socketcan/echo_window.h"
#include "transports/socketcan/interface_watch.h"
#include "transports/socketcan/kernel_frame.h"

namespace canroute {
namespace {

constexpr std::size_t kCanBatch = 32;
constexpr int kBatchesAtStop = 512;  // More than the socket holds.
constexpr int kEchoReadsPerTurn = 64;
constexpr Duration kStallTime = 1s;
constexpr Duration kOverflowCheckDelay = 50ms;

class SocketCanPort final : public TwoThreadPort, private Link {
 public:
  SocketCanPort(const SocketCanSettings& settings, PortServices& services)
      : TwoThreadPort(services),
        settings_(settings),
        interface_(services.control, settings, control_journal(),
                   [this](const InterfaceNews& news) { on_forwarding([this, news] { take_news(news); }); }) {
    for (std::size_t i = 0; i < kCanBatch; ++i) {
      parts_[i].iov_base = &raw_[i];
      messages_[i].msg_hdr.msg_iov = &parts_[i];
      messages_[i].msg_hdr.msg_iovlen = 1;
    }
    first_news_ = interface_.first_look(services.reloading);
  }

  void start(PortHost& host) override {
    set_host(&host);
    host.condition().sees_whole_bus = !settings_.accept;
    started_ = now();
    orphans_ = std::exchange(services().left_in_flight[settings_.interface], {});
    take_news(std::exchange(first_news_, {}));
    on_control([this] { interface_.start(); });
  }

  void stop() override {
    for (int batches = 0; watch_ && batches < kBatchesAtStop && read();) ++batches;
    count_overflow();
    services().left_in_flight[settings_.interface] = window_.frames();
    close_link();
    watch_.reset();
    overflow_timer_.cancel();
    host().condition().health.set_state(BusState::kStopped);
    set_host(nullptr);
  }

 private:
  [[nodiscard]] int fd() const { return news_.socket->get(); }
  [[nodiscard]] TimePoint now() const { return loop().scheduler().now(); }

  void take_news(const InterfaceNews& news) {
    const bool new_socket = news.socket != news_.socket;
    if (new_socket || news.was_reset || news.rates != news_.rates || !news.info.up) close_link();
    if (new_socket) {
      count_overflow();
      watch_.reset();
      on_control([closing_may_block = std::move(news_.socket)] {});
      overflows_seen_ = 0;
    }
    news_ = news;
    if (news_.socket && !watch_)
      watch_.emplace(
          loop(), fd(), [this] { read(); }, [this] { wake(); });

    PortCondition& condition = host().condition();
    const BusState before = condition.health.state;
    const bool running = news_.socket && news.info.up;
    condition.rates = news.rates;
    if (news.info.counters || !running) condition.health.counters = news.info.counters;
    if (!running) {
      condition.health.set_state(BusState::kStopped);
    } else if (news.info.state || news.was_reset || before == BusState::kStopped) {
      condition.health.set_state(news.info.state.value_or(BusState::kErrorActive));
    }
    report_interface(running);
    follow_state(before);
  }

  void report_interface(bool running) {
    const std::string& name = settings_.interface;
    if (!running) {
      return states_.report(host(), Severity::kWarning,
                            news_.info.index == 0 ? fmt::format("there is no interface {}; waiting for it", name)
                                                  : fmt::format("{0} is down; waiting for 'ip link set {0} up'", name));
    }
    std::string flow =
        news_.uses_echoes || news_.paced ? fmt::format("{} in flight", settings_.bus.in_flight) : "unlimited";
    if (news_.paced) flow += fmt::format(", paced at {} bit/s", news_.rates.nominal);
    states_.report(host(), Severity::kInfo,
                   fmt::format("{} is up ({}, {})", name, news_.info.fd ? "FD" : "classic", flow));
  }

  void follow_state(BusState before) {
    const BusHealth& health = host().condition().health;
    const bool is_news =
        health.state != BusState::kStopped && (before != BusState::kStopped || health.state != BusState::kErrorActive);
    if (health.state != before && is_news) report_bus_state(host());
    if (health.state == BusState::kBusOff && before != BusState::kBusOff)
      on_control([this] { interface_.bus_went_off(); });
    if (!health.can_transmit() || !(news_.info.carrier || news_.info.state)) {
      return transmitting_ ? closing_timer_.at(now()) : close_link();  // A link cannot close inside transmit().
    }
    if (backlog_) return;
    pacer_ = Pacer(news_.rates, settings_.bus.in_flight);
    backlog_ = host().open(*this);
  }

  void close_link() {
    if (backlog_) window_.abandon(*backlog_, DropReason::kPortDown);
    backlog_.reset();
    wake_timer_.cancel();
    echo_timer_.cancel();
    closing_timer_.cancel();
    note_progress();
  }

  // The control thread finds out what has become of the interface, and its news opens the link again.
  void lose_link() {
    close_link();
    on_control([this] { interface_.refresh(); });
  }

  // Whether anything came.
  bool read() {
    const int count = batch_.receive(fd(), now());
    if (count < 0 && errno != EAGAIN) closing_timer_.at(now());
    if (count <= 0) return false;
    if (batch_.was_full(count)) overflow_timer_.no_later_than(now() + kOverflowCheckDelay);
    const ReceiveStamps stamps(loop().refresh_now());
    for (int i = 0; i < count; ++i) {
      Frame frame;
      const TimePoint when = stamps.of(batch_.header(i));
      if (when < started_) continue;  // The port that this one replaces has seen it.
      if (!from_kernel(batch_.bytes(i), frame)) {
        host().lost(DropReason::kMalformed, 1);
      } else if ((batch_.header(i).msg_flags & MSG_CONFIRM) != 0) {
        take_echo(frame, when);
      } else if (orphans_.empty() || (batch_.header(i).msg_flags & MSG_DONTROUTE) == 0 || !is_orphan(frame)) {
        if (frame.error) take_error(frame);
        if (news_.paced && !frame.error) pacer_.charge_other(frame, when);
        host().received(frame, when, nullptr);
      }
    }
    return true;
  }

  // What the port before a reload had written reaches this socket like any local program's frame.
  bool is_orphan(const Frame& frame) {
    if (now() - started_ > EchoWindow::kGiveUp) orphans_.clear();
    const auto found = std::ranges::find_if(orphans_, [&](const Frame& orphan) { return is_echo_of(frame, orphan); });
    if (found == orphans_.end()) return false;
    orphans_.erase(found);
    return true;
  }

  void take_echo(const Frame& frame, TimePoint when) {
    if (!backlog_) return;
    window_.echoed(*backlog_, frame, when);
    note_progress();
    wake();
  }

  void take_error(const Frame& frame) {
    BusHealth& health = host().condition().health;
    if (health.state == BusState::kStopped) return;
    const BusState before = health.state;
    health.apply(frame);
    if (health.state != before) follow_state(before);
  }

  // The kernel's count rides only on later frames, and after a burst there may be none.
  void count_overflow() {
    if (!news_.socket) return;
    const std::uint32_t dropped = socket_memory(fd()).dropped;
    host().lost(DropReason::kRxOverflow, dropped - std::exchange(overflows_seen_, dropped));
  }

  void wake() {
    if (backlog_) backlog_->wake();
  }

  std::optional<DropReason> refusal(const Frame& frame) override {
    const InterfaceInfo& info = news_.info;
    if (info.listen_only) return DropReason::kReadOnly;
    if ((frame.fd && !info.fd) || (frame.long_dlc != 0 && !info.is_virtual() && !info.long_dlc))
      return DropReason::kUnsupported;
    return std::nullopt;
  }

  bool transmit(Backlog& backlog) override {
    transmitting_ = true;
    while (backlog.size() > 0 && !closing_timer_.armed()) {
      if (news_.uses_echoes && window_.room() == 0 && !collect_echoes(backlog)) break;
      if (news_.paced && pacer_.next_slot() > now()) {
        wake_timer_.at(pacer_.next_slot());
        break;
      }
      const std::size_t room = news_.uses_echoes ? window_.room() : kCanBatch;
      if (!write(backlog, news_.paced ? 1 : room)) break;
    }
    transmitting_ = false;
    if (window_.deadline() != kNever) echo_timer_.no_later_than(window_.deadline());
    return false;
  }

  // Echoes that are already in the socket must not make a batch look like congestion, which would reorder it.
  bool collect_echoes(const Backlog& backlog) {
    if (std::exchange(echo_turn_, loop().turn()) != loop().turn()) echo_reads_ = 0;
    if (backlog.congested() || ++echo_reads_ > kEchoReadsPerTurn) return false;
    read();
    return window_.room() > 0 && !closing_timer_.armed();
  }

  // False if the kernel takes no more for now.
  bool write(Backlog& backlog, std::size_t most) {
    std::size_t count = 0;
    for (; count < most && (taken_[count] = backlog.take()) != nullptr; ++count) {
      parts_[count].iov_len = to_kernel(taken_[count]->frame, !news_.info.is_virtual(), raw_[count]);
    }
    if (count == 0) return false;
    const int result = sendmmsg(fd(), messages_.data(), static_cast<unsigned>(count), MSG_DONTWAIT);
    const int error = result < 0 ? errno : 0;
    const auto written = static_cast<std::size_t>(std::max(result, 0));
    loop().refresh_now();
    for (Outgoing* outgoing : std::span(taken_).first(written)) {
      if (news_.paced) pacer_.charge_own(outgoing->frame, outgoing->received, now());
      if (news_.uses_echoes) {
        window_.written(backlog, *outgoing, now());
      } else {
        backlog.sent(*outgoing, now());
      }
    }
    if (written > 0) retry_.reset();
    if (written > 0 && !news_.uses_echoes) note_progress();
    const bool refused_for_good = error == EINVAL || error == EMSGSIZE || error == EACCES;
    while (count > written + (refused_for_good ? 1 : 0)) backlog.put_back(*taken_[--count]);
    if (refused_for_good)
      backlog.dropped(*taken_[0], error == EACCES ? DropReason::kReadOnly : DropReason::kUnsupported);
    if (error == 0 || refused_for_good) return true;
    wait_after(error);
    return false;
  }

  void wait_after(int error) {
    if (error == ENETDOWN || error == ENXIO || error == ENODEV) return closing_timer_.at(now());
    note_no_progress();
    // A full qdisc leaves the socket writable, so only a timer can wait for it.
    if (error == EAGAIN && watch_) watch_->want_write();
    wake_timer_.after(error == EAGAIN ? kStallTime : retry_.next());
  }

  void check_echoes() {
    if (window_.deadline() <= now()) read();  // They may be waiting in the socket.
    if (!backlog_) return;
    if (window_.deadline() <= now()) {
      note_no_progress();
      window_.check(*backlog_, now(), socket_memory(fd()).unsent > 0);
      wake();
    }
    if (window_.deadline() != kNever) echo_timer_.at(window_.deadline());
  }

  void note_progress() {
    stuck_since_ = kNever;
    if (std::exchange(host().condition().stalled, false) && backlog_) host().info(settings_.interface + " sends again");
  }

  void note_no_progress() {
    stuck_since_ = std::min(stuck_since_, now());
    if (now() - stuck_since_ < kStallTime || std::exchange(host().condition().stalled, true)) return;
    host().warn(settings_.interface +
                " sends nothing; check the wiring, the bit rate, and that another node acknowledges");
  }

  SocketCanSettings settings_;
  InterfaceWatch interface_;  // Control thread.
  InterfaceNews first_news_;
  InterfaceNews news_;
  std::optional<Watch> watch_;
  std::unique_ptr<Backlog> backlog_;
  StateLog states_;
  TimePoint started_;
  std::vector<Frame> orphans_;

  ReceiveBatch batch_{kCanBatch, CANFD_MTU, false};
  std::uint32_t overflows_seen_ = 0;
  std::array<Outgoing*, kCanBatch> taken_{};
  std::array<canfd_frame, kCanBatch> raw_{};
  std::array<iovec, kCanBatch> parts_{};
  std::array<mmsghdr, kCanBatch> messages_{};

  EchoWindow window_{settings_.bus.in_flight};
  Pacer pacer_{{}, 1};
  Backoff retry_{500us, 20ms};
  TimePoint stuck_since_ = kNever;
  bool transmitting_ = false;
  std::uint64_t echo_turn_ = 0;
  int echo_reads_ = 0;
  Timer wake_timer_{loop().scheduler(), [this] { wake(); }};
  Timer echo_timer_{loop().scheduler(), [this] { check_echoes(); }};
  Timer closing_timer_{loop().scheduler(), [this] { lose_link(); }};
  Timer overflow_timer_{loop().scheduler(), [this] { count_overflow(); }};
};

}  // namespace

std::unique_ptr<Port> make_port(const SocketCanSettings& settings, PortServices& services) {
  return std::make_unique<SocketCanPort>(settings, services);
}

}  // namespace canroute
