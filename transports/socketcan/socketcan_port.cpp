// The forwarding thread's half of a SocketCAN port. One socket serves both directions, so that the kernel marks our
// own frames as echoes and they are never routed.
#include "transports/socketcan/socketcan_port.h"

#include <fmt/core.h>

#include "transports/io/receive_batch.h"
#include "transports/services.h"
#include "transports/socketcan/interface_watch.h"
#include "transports/socketcan/kernel_frame.h"
#include "transports/socketcan/state_tracker.h"

namespace canroute {
namespace {

constexpr std::size_t kCanBatch = 32;
constexpr int kBatchesToEmpty = 512;  // More than the socket holds.
constexpr int kEchoReadsPerTurn = 64;
constexpr Duration kOverflowCheckDelay = 50ms;

class SocketCanPort final : public TwoThreadPort, private Link {
 public:
  SocketCanPort(const SocketCanSettings& settings, PortServices& services)
      : TwoThreadPort(services),
        settings_(settings),
        interface_(services.control, settings, control_journal(),
                   [this](const InterfaceState& state) { on_forwarding([this, state] { apply_state(state); }); }) {
    for (std::size_t i = 0; i < kCanBatch; ++i) {
      parts_[i].iov_base = &raw_[i];
      messages_[i].msg_hdr.msg_iov = &parts_[i];
      messages_[i].msg_hdr.msg_iovlen = 1;
    }
    first_state_ = interface_.first_look(services.reloading);
  }

  void start(PortHost& host) override {
    set_host(&host);
    host.condition().sees_whole_bus = !settings_.accept;
    host.condition().has_controller = host.condition().knows_bus_state = true;
    started_ = now();
    if (auto left = services().left_in_flight.extract(settings_.interface)) {
      orphans_ = std::move(left.mapped());
      overlaps_predecessor_ = true;
    }
    apply_state(std::exchange(first_state_, {}));
    on_control([this] { interface_.start(); });
  }

  void stop() override {
    read_all();
    count_overflow();
    services().left_in_flight[settings_.interface] = flow_ ? flow_->frames_awaiting_echo() : std::vector<Frame>();
    // Nobody would be left to discard them when they grow old.
    if (flow_ && flow_->has_trapped_frames(now())) request_reset();
    close_link();
    watch_.reset();
    overflow_timer_.cancel();
    host().condition().health.set_state(BusState::kStopped);
    set_host(nullptr);
  }

 private:
  [[nodiscard]] int fd() const { return state_.socket->get(); }
  [[nodiscard]] TimePoint now() const { return loop().scheduler().now(); }
  [[nodiscard]] BusHealth& health() const { return host().condition().health; }

  void apply_state(const InterfaceState& next) {
    const bool new_socket = next.socket != state_.socket;
    if (!new_socket && next.info.state) read_all();  // The error frames that led to this state come first.
    if (next.answers_reset_request) resetting_ = false;
    if (next.reset) host().condition().count(*next.reset);
    // Our own reset of a stalled link keeps the queue, whose frames are still fresh.
    const bool keeps_queue = !next.was_down || next.reset == ResetCause::kStalled;
    if (new_socket || !keeps_queue || next.flow != state_.flow || !next.info.up) close_link();
    if (flow_ && next.was_down) flow_->abandon(DropReason::kUnconfirmed, now());
    if (new_socket) {
      count_overflow();
      watch_.reset();
      on_control([closing_may_block = std::move(state_.socket)] {});
      overflows_seen_ = 0;
    }
    if (flow_ && settings_.accept) follow_statistics(next.info);
    state_ = next;
    has_unflagged_reports_ = next.info.driver().unflagged_reports;
    if (state_.socket && !watch_)
      watch_.emplace(
          loop(), fd(), [this] { read(); }, [this] { wake(); });

    host().condition().rates = next.flow.rates;
    const BusState before = new_socket ? BusState::kStopped : health().state;
    const bool running = state_.socket && next.info.up;
    if (running) {
      tracker_.apply_query(health(), next.info, next.queried, next.was_down || new_socket);
    } else {
      health().set_state(BusState::kStopped);
      health().counters.reset();
    }
    report_interface(running);
    follow_state(before);
  }

  // With `accept` we see neither echoes nor most frames, but the driver still counts them. Some drivers count their
  // error frames as received, too.
  void follow_statistics(const InterfaceInfo& next) {
    const bool has_received = next.frames_received - state_.info.frames_received > std::exchange(error_frames_, 0);
    const bool has_sent = next.frames_sent != state_.info.frames_sent && next.driver().echo == EchoTiming::kOnWire;
    // Both happened at some time since the last query, and only that much is certain.
    if (flow_ && (has_received || has_sent)) flow_->note_other_node(state_.queried);
  }

  void report_interface(bool running) {
    const std::string& name = settings_.interface;
    if (!running) {
      return states_.report(host(), Severity::kWarning,
                            state_.info.index == 0
                                ? fmt::format("there is no interface {}; waiting for it", name)
                                : fmt::format("{0} is down; waiting for 'ip link set {0} up'", name));
    }
    states_.report(host(), Severity::kInfo,
                   fmt::format("{} is up ({}, {})", name, state_.info.fd ? "FD" : "classic", flow_text(state_.flow)));
  }

  void follow_state(BusState before) {
    const BusState state = health().state;
    // A stalled link goes through the same states after each reset.
    const bool is_routine = state == BusState::kStopped || (host().condition().stalled && state != BusState::kBusOff) ||
                            (before == BusState::kStopped && state == BusState::kErrorActive);
    if (state != before && !is_routine) report_bus_state(host());
    if (state == BusState::kBusOff && before != BusState::kBusOff) on_control([this] { interface_.bus_went_off(); });
    if (state != before && (before == BusState::kBusOff || state == BusState::kErrorPassive) && state_.info.state)
      on_control([this] { interface_.refresh(); });
    if (!health().can_transmit() || !(state_.info.carrier || state_.info.state)) {
      return transmitting_ ? closing_timer_.at(now()) : close_link();  // A link cannot close inside transmit().
    }
    if (!backlog_) {
      backlog_ = host().open(*this);
      flow_ = std::make_unique<FlowControl>(state_.flow, *backlog_);
    }
    flow_->follow_health(health(), state_.info.counters.has_value(), now());
    watch_flow();
    wake();
  }

  void close_link() {
    if (flow_) flow_->abandon(DropReason::kPortDown, now());
    flow_.reset();
    backlog_.reset();
    wake_timer_.cancel();
    flow_timer_.cancel();
    closing_timer_.cancel();
    host().condition().stalled = false;
  }

  // The control thread finds out what has become of the interface, and its answer opens the link again.
  void lose_link() {
    close_link();
    on_control([this] { interface_.refresh(); });
  }

  // Whether the socket may hold more.
  bool read() {
    const int count = batch_.receive(fd(), now());
    if (count < 0 && errno == EAGAIN) return false;
    if (count < 0 && !resetting_) closing_timer_.at(now());
    if (count <= 0) return count < 0;
    if (batch_.was_full(count)) overflow_timer_.no_later_than(now() + kOverflowCheckDelay);
    stamps_.refresh(loop().refresh_now());
    for (int i = 0; i < count; ++i) {
      Frame frame;
      const TimePoint when = stamps_.of(batch_.header(i));
      // Until this port started, the port that it replaces received the same frames on its own socket.
      overlaps_predecessor_ = overlaps_predecessor_ && when < started_;
      if (overlaps_predecessor_) continue;
      const int flags = batch_.header(i).msg_flags;
      if (!from_kernel(batch_.bytes(i), frame)) {
        host().lost(DropReason::kMalformed, 1);
      } else if ((flags & MSG_CONFIRM) != 0) {
        take_echo(frame, when);
      } else {
        take_frame(frame, when, (flags & MSG_DONTROUTE) != 0);
      }
    }
    return true;
  }

  void read_all() {
    for (int batches = 0; watch_ && batches < kBatchesToEmpty && read();) ++batches;
  }

  // A frame `is_local` if another program on this machine has written it.
  void take_frame(const Frame& frame, TimePoint when, bool is_local) {
    if (frame.error) return take_error(frame, when);
    if (is_local && !orphans_.empty() && is_orphan(frame)) return;
    if (has_unflagged_reports_ && frame.id == kUnflaggedReportId) {
      if (const auto report = is_local ? std::nullopt : tracker_.unflagged_report(health(), frame, when)) {
        ++host().condition().unflagged_reports;
        return take_error(*report, when);
      }
      // The kernel's filters let this id through only for the sake of the reports.
      if (settings_.accept && !settings_.accept->contains(frame.tagged_id())) return;
    }
    if (flow_) flow_->heard(frame, when);
    if (flow_ && !is_local) flow_->note_other_node(when);
    host().received(frame, when, nullptr);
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
    if (!flow_) return;
    flow_->echoed(frame, when);
    watch_flow();
    wake();
  }

  void take_error(const Frame& frame, TimePoint when) {
    ++error_frames_;
    const BusState before = health().state;
    tracker_.apply_error_frame(health(), frame, when);
    if (before != BusState::kStopped) follow_state(before);
    host().received(frame, when, nullptr);
  }

  // The kernel's count rides only on later frames, and after a burst there may be none.
  void count_overflow() {
    if (!state_.socket) return;
    const std::uint32_t dropped = socket_memory(fd()).dropped;
    host().lost(DropReason::kRxOverflow, dropped - std::exchange(overflows_seen_, dropped));
  }

  void wake() {
    if (backlog_) backlog_->wake();
  }

  std::optional<DropReason> refusal(const Frame& frame) override {
    const InterfaceInfo& info = state_.info;
    if (info.link.has(CAN_CTRLMODE_LISTENONLY)) return DropReason::kReadOnly;
    if ((frame.fd && !info.fd) ||
        (frame.long_dlc != 0 && state_.flow.is_controller && !info.link.has(CAN_CTRLMODE_CC_LEN8_DLC)))
      return DropReason::kUnsupported;
    return std::nullopt;
  }

  bool transmit(Backlog& backlog) override {
    // An adapter that has announced its restart loses what it is given until netlink confirms that.
    if (resetting_ || state_.info.state == BusState::kBusOff) return false;
    transmitting_ = true;
    while (backlog.size() > 0 && !closing_timer_.armed()) {
      if (flow_->room(now()) == 0 && !collect_echoes(backlog)) break;
      if (flow_->next_slot() > now()) {
        wake_timer_.at(flow_->next_slot());
        break;
      }
      if (!write(backlog, state_.flow.paced ? 1 : std::min(flow_->room(now()), kCanBatch))) break;
    }
    transmitting_ = false;
    watch_flow();
    return false;
  }

  // Echoes that are already in the socket must not make a batch look like congestion, which would reorder it.
  bool collect_echoes(const Backlog& backlog) {
    if (std::exchange(echo_turn_, loop().turn()) != loop().turn()) echo_reads_ = 0;
    if (backlog.congested() || ++echo_reads_ > kEchoReadsPerTurn) return false;
    read();
    return flow_->room(now()) > 0 && !closing_timer_.armed();
  }

  // False if the kernel takes no more for now.
  bool write(Backlog& backlog, std::size_t most) {
    std::size_t count = 0;
    for (; count < most && (taken_[count] = backlog.take()) != nullptr; ++count) {
      parts_[count].iov_len = to_kernel(taken_[count]->frame, state_.flow.is_controller, raw_[count]);
    }
    if (count == 0) return false;
    const int result = sendmmsg(fd(), messages_.data(), static_cast<unsigned>(count), MSG_DONTWAIT);
    const int error = result < 0 ? errno : 0;
    const auto written = static_cast<std::size_t>(std::max(result, 0));
    loop().refresh_now();
    for (Outgoing* outgoing : std::span(taken_).first(written)) flow_->written(*outgoing, now());
    if (written > 0) retry_.reset();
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
    flow_->write_refused(now());
    // A full qdisc leaves the socket writable, so only a timer can wait for it.
    if (error == EAGAIN && watch_) watch_->want_write();
    wake_timer_.after(error == EAGAIN ? FlowControl::kStallTime : retry_.next());
  }

  void check_flow() {
    // Echoes and signs of other nodes may be waiting in the socket.
    if (flow_->deadline() <= now()) read_all();
    if (!flow_) return;
    if (flow_->deadline() <= now()) {
      flow_->check(now(), state_.flow.uses_echoes() && socket_memory(fd()).unsent > 0);
      if (flow_->needs_reset(now())) request_reset();
      wake();
    }
    watch_flow();
  }

  void request_reset() {
    if (!state_.resets_when_stalled || std::exchange(resetting_, true)) return;
    on_control([this] { interface_.reset_stalled_link(); });
  }

  void watch_flow() {
    if (const TimePoint due = flow_->deadline(); due != kNever) flow_timer_.no_later_than(due);
    if (std::exchange(host().condition().stalled, flow_->stalled()) != flow_->stalled()) report_stall();
  }

  void report_stall() {
    const std::string& name = settings_.interface;
    if (!flow_->stalled()) return host().info(name + " sends again");
    host().warn(name + " sends nothing; check the wiring, the bit rate, and that another node acknowledges");
    if (!state_.flow.is_controller || std::exchange(explained_stall_, true)) return;
    if (state_.resets_when_stalled) {
      host().info(fmt::format("while nothing is received either, {} is taken down and up to discard old frames", name));
    } else if (!settings_.setup) {
      host().warn(fmt::format(
          "the frames in the controller of {} will leave when the bus returns, however old they are; to have them "
          "discarded, add 'setup: true' to the port and grant CAP_NET_ADMIN",
          name));
    }
  }

  SocketCanSettings settings_;
  InterfaceWatch interface_;  // Control thread.
  InterfaceState first_state_;
  InterfaceState state_;
  StateTracker tracker_;
  bool has_unflagged_reports_ = false;
  std::uint32_t error_frames_ = 0;  // Since the last query.
  std::optional<Watch> watch_;
  std::unique_ptr<Backlog> backlog_;
  std::unique_ptr<FlowControl> flow_;  // Exists together with the backlog.
  StateLog states_;
  TimePoint started_;
  bool overlaps_predecessor_ = false;
  std::vector<Frame> orphans_;

  ReceiveStamps stamps_;
  ReceiveBatch batch_{kCanBatch, CANFD_MTU, false};
  std::uint32_t overflows_seen_ = 0;
  std::array<Outgoing*, kCanBatch> taken_{};
  std::array<canfd_frame, kCanBatch> raw_{};
  std::array<iovec, kCanBatch> parts_{};
  std::array<mmsghdr, kCanBatch> messages_{};

  Backoff retry_{500us, 20ms};
  bool resetting_ = false;  // We have asked the control thread to take the link down and up.
  bool explained_stall_ = false;
  bool transmitting_ = false;
  std::uint64_t echo_turn_ = 0;
  int echo_reads_ = 0;
  Timer wake_timer_{loop().scheduler(), [this] { wake(); }};
  Timer flow_timer_{loop().scheduler(), [this] { check_flow(); }};
  Timer closing_timer_{loop().scheduler(), [this] { lose_link(); }};
  Timer overflow_timer_{loop().scheduler(), [this] { count_overflow(); }};
};

}  // namespace

PortDefinition define_port(const SocketCanSettings& settings) {
  return {{.leads_to = settings.interface,
           .interface = settings.interface,
           .bus = settings.bus,
           .claims = {{"interface", settings.interface, false, "each receives what the other sends, which can loop"}},
           .accept = settings.accept},
          [settings](PortServices& services) { return std::make_unique<SocketCanPort>(settings, services); },
          [settings] { return examine_port(settings); }};
}

}  // namespace canroute
