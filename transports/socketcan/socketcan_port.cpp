// The forwarding thread's half of a SocketCAN port. It connects CanReader, CanWriter and FlowControl, and opens or
// closes the link according to the InterfaceState that InterfaceWatch sends from the control thread.
//
// One socket serves both directions, so that the kernel marks our own frames as echoes and they are never routed.
#include "transports/socketcan/socketcan_port.h"

#include <fmt/core.h>

#include "transports/services.h"
#include "transports/socketcan/can_reader.h"
#include "transports/socketcan/can_writer.h"
#include "transports/socketcan/kernel_frame.h"
#include "transports/socketcan/state_tracker.h"

namespace canroute {
namespace {

constexpr int kEchoReadsPerTurn = 64;

class SocketCanPort final : public TwoThreadPort, private Link, private CanReader::Owner, private KernelBus {
 public:
  SocketCanPort(const SocketCanSettings& settings, PortServices& services)
      : TwoThreadPort(services),
        settings_(settings),
        interface_(services.control, settings, control_journal(),
                   [this](const InterfaceState& state) { on_forwarding([this, state] { apply_state(state); }); }) {
    first_state_ = interface_.initial_state(services.reloading);
  }

  void start(PortHost& host) override {
    set_host(&host);
    host.condition().sees_whole_bus = !settings_.accept;
    host.condition().has_controller = host.condition().knows_bus_state = true;
    started_ = now();
    if (auto left = services().left_in_flight.extract(settings_.interface)) {
      predecessor_frames_ = std::move(left.mapped());
      overlaps_predecessor_ = true;
    }
    apply_state(std::exchange(first_state_, {}));
    on_control([this] { interface_.start(); });
  }

  void stop() override {
    reader_.read_all();
    services().left_in_flight[settings_.interface] = flow_ ? flow_->frames_awaiting_echo() : std::vector<Frame>();
    // Discard trapped frames now, because after this port has stopped nothing would discard them when they go stale.
    if (flow_ && flow_->has_trapped_frames(now())) request_reset();
    reader_.close();
    close_link();
    host().condition().health.set_state(BusState::kStopped);
    set_host(nullptr);
  }

  KernelBus* kernel_bus() override { return this; }

 private:
  [[nodiscard]] int fd() const { return state_.socket->get(); }
  [[nodiscard]] TimePoint now() const { return loop().scheduler().now(); }
  [[nodiscard]] BusHealth& health() const { return host().condition().health; }

  void apply_state(const InterfaceState& next) {
    const bool new_socket = next.socket != state_.socket;
    if (new_socket) reader_.close();
    if (next.info.state) reader_.read_all();  // First read the error frames that led to this state.
    if (next.answers_reset_request) resetting_ = false;
    if (next.reset) host().condition().count(*next.reset);
    // If we reset a stalled interface ourselves, keep the transmit queue, whose frames are still fresh.
    const bool keeps_queue = !next.was_down || next.reset == ResetCause::kStalled;
    if (new_socket || !keeps_queue || next.flow != state_.flow || !next.info.up) close_link();
    if (flow_ && next.was_down) flow_->abandon(DropReason::kUnconfirmed, now());
    if (new_socket) {
      on_control([closing_may_block = std::move(state_.socket)] {});
      role_.detour = 0;  // The detour led to the old interface.
      writer_.note_new_socket();
      writer_.set_role(role_);
    }
    if (flow_ && settings_.accept) follow_statistics(next.info);
    state_ = next;
    has_unflagged_reports_ = next.info.driver().unflagged_reports;
    if (state_.socket && !reader_.is_open()) reader_.open(fd());
    if (new_socket && role_.observer != nullptr) role_.observer->interface_changed();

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

  // Detects other nodes from the driver's statistics, because with `accept` we see neither echoes nor most frames. Some
  // drivers also count error frames as received, so those are subtracted.
  void follow_statistics(const InterfaceInfo& next) {
    const bool has_received = next.frames_received - state_.info.frames_received > std::exchange(error_frames_, 0);
    const bool has_sent = next.frames_sent != state_.info.frames_sent && next.driver().echo == EchoTiming::kOnWire;
    // We know only that this happened after the previous query, so use that query's time.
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
    // Do not log routine changes. For example, a stalled interface goes through the same states after each reset.
    const bool is_routine = state == BusState::kStopped || (host().condition().stalled && state != BusState::kBusOff) ||
                            (before == BusState::kStopped && state == BusState::kErrorActive);
    if (state != before && !is_routine) report_bus_state(host());
    if (state == BusState::kBusOff && before != BusState::kBusOff) on_control([this] { interface_.bus_went_off(); });
    if (state != before && (before == BusState::kBusOff || state == BusState::kErrorPassive) && state_.info.state)
      on_control([this] { interface_.refresh(); });
    if (!health().can_transmit() || !(state_.info.carrier || state_.info.state)) {
      // A link must not be closed from inside transmit(), so a timer closes it then.
      return transmitting_ ? closing_timer_.at(now()) : close_link();
    }
    if (!backlog_) backlog_ = host().open(*this);
    if (!flow_) flow_ = std::make_unique<FlowControl>(flow_settings(), *backlog_);
    flow_->follow_health(health(), state_.info.counters.has_value(), now());
    watch_flow();
    wake();
  }

  // With a detour, echoes are always used: only an echo shows that a frame has got from the vcan to the real interface.
  [[nodiscard]] FlowSettings flow_settings() const {
    FlowSettings flow = state_.flow;
    if (writer_.has_detour() && !flow.uses_echoes())
      flow.echo = flow.is_controller ? EchoTiming::kEarly : EchoTiming::kOnWire;
    return flow;
  }

  void set_role(const KernelBusRole& role) override {
    const FlowSettings before = flow_settings();
    if (role.detour != role_.detour) reader_.read_all();
    writer_.set_role(role_ = role);
    reader_.set_may_read_late(role.may_read_late);
    if (!flow_ || flow_settings() == before) return;
    flow_->abandon(DropReason::kUnconfirmed, now());
    flow_.reset();
    follow_state(health().state);
  }

  [[nodiscard]] int interface_index() const override { return state_.socket ? state_.info.index : 0; }
  [[nodiscard]] bool has_direct_frames() const override {
    return flow_ && flow_->in_flight().size() > writer_.detoured();
  }
  [[nodiscard]] ReadPosition position() const override { return reader_.position(); }
  void catch_up(const ReadPosition& position) override { reader_.catch_up(position); }
  [[nodiscard]] TimePoint last_overflow() const override { return reader_.last_overflow(); }

  void close_link() {
    if (flow_) flow_->abandon(DropReason::kPortDown, now());
    flow_.reset();
    backlog_.reset();
    wake_timer_.cancel();
    flow_timer_.cancel();
    closing_timer_.cancel();
    host().condition().stalled = false;
  }

  // Closes the link after a socket error. The control thread then queries the interface, and apply_state() reopens the
  // link if the interface is usable.
  void lose_link() {
    close_link();
    on_control([this] { interface_.refresh(); });
  }

  void take(Bytes bytes, int flags, TimePoint when) override {
    // After a reload, skip the frames from before start(). The previous port has already received them on its own
    // socket.
    overlaps_predecessor_ = overlaps_predecessor_ && when < started_;
    if (overlaps_predecessor_) return;
    Frame frame;
    const bool is_local = (flags & MSG_DONTROUTE) != 0;
    if (!from_kernel(bytes, frame)) {
      host().lost(DropReason::kMalformed, 1);
    } else if ((flags & MSG_CONFIRM) != 0 || (!is_local && writer_.take_detoured(frame))) {
      take_echo(frame, when);
    } else if (role_.observer != nullptr && !is_local && !frame.error && role_.observer->claim(frame, when)) {
      if (flow_) flow_->heard(frame, when);
    } else {
      take_frame(frame, when, is_local);
    }
  }

  void read_failed() override {
    if (!resetting_) closing_timer_.at(now());
  }
  void overflowed(std::uint32_t frames) override { host().lost(DropReason::kRxOverflow, frames); }
  void writable() override { wake(); }
  [[nodiscard]] bool is_sending() const override {
    return flow_ && (backlog_->size() > 0 || !flow_->in_flight().empty());
  }

  // `is_local` says that another socket on this machine has written the frame.
  void take_frame(const Frame& frame, TimePoint when, bool is_local) {
    if (frame.error) return take_error(frame, when);
    if (is_local && !predecessor_frames_.empty() && is_from_predecessor(frame)) return;
    if (has_unflagged_reports_ && frame.id == kUnflaggedReportId) {
      if (const auto report = is_local ? std::nullopt : tracker_.unflagged_report(health(), frame, when)) {
        ++host().condition().unflagged_reports;
        return take_error(*report, when);
      }
      // The kernel's filters pass this id for the state reports, even if `accept` excludes it.
      if (settings_.accept && !settings_.accept->contains(frame.tagged_id())) return;
    }
    if (flow_) flow_->heard(frame, when);
    if (flow_ && !is_local) flow_->note_other_node(when);
    host().received(frame, when, nullptr);
  }

  // After a reload, frames that the previous port had in flight arrive here as if another local program had sent them.
  // They must not be routed.
  bool is_from_predecessor(const Frame& frame) {
    if (now() - started_ > EchoWindow::kUnconfirmedTimeout) predecessor_frames_.clear();
    const auto found =
        std::ranges::find_if(predecessor_frames_, [&](const Frame& written) { return is_echo_of(frame, written); });
    if (found == predecessor_frames_.end()) return false;
    predecessor_frames_.erase(found);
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
    // After bus-off, an adapter can announce its restart before it is ready, and would lose frames. So wait until
    // netlink confirms the restart.
    if (resetting_ || state_.info.state == BusState::kBusOff) return false;
    transmitting_ = true;
    writer_.begin_batch();
    reader_.wake_up();
    while (backlog.size() > 0 && !closing_timer_.armed()) {
      const bool has_room = flow_->room(now()) > 0 || collect_echoes(backlog);
      if (!has_room || flow_->next_slot() > now()) {
        if (has_room) wake_timer_.at(flow_->next_slot());
        writer_.overtake(backlog, *flow_);
        break;
      }
      if (const int error = writer_.write(backlog, *flow_, state_.flow.paced ? 1 : flow_->room(now())); error != 0) {
        wait_after(error);
        break;
      }
      retry_.reset();
    }
    transmitting_ = false;
    watch_flow();
    return false;
  }

  // Reads the echoes that are already in the socket, and returns whether there is room now. Otherwise a batch of frames
  // would look like congestion and be reordered.
  bool collect_echoes(const Backlog& backlog) {
    if (std::exchange(echo_turn_, loop().turn()) != loop().turn()) echo_reads_ = 0;
    if (backlog.congested() || ++echo_reads_ > kEchoReadsPerTurn) return false;
    reader_.read();
    return flow_->room(now()) > 0 && !closing_timer_.armed();
  }

  void wait_after(int error) {
    if (error == ENODATA) return;
    if (error == ENETDOWN || error == ENXIO || error == ENODEV) return closing_timer_.at(now());
    flow_->write_refused(now());
    // A full qdisc gives ENOBUFS while the socket stays writable, so in that case we retry on a timer.
    if (error == EAGAIN) reader_.want_write();
    wake_timer_.after(error == EAGAIN ? FlowControl::kStallTime : retry_.next());
  }

  void check_flow() {
    // Before handling a timeout, read any echoes and frames of other nodes that are waiting in the socket.
    if (flow_->deadline() <= now()) reader_.read_all();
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
      host().info(
          fmt::format("as long as {} neither sends nor receives, it is taken down and up to discard old frames", name));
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
  std::uint32_t error_frames_ = 0;  // Error frames received since the last netlink query.
  std::unique_ptr<Backlog> backlog_;
  std::unique_ptr<FlowControl> flow_;  // Exists only while `backlog_` does.
  StateLog states_;
  TimePoint started_;
  bool overlaps_predecessor_ = false;
  std::vector<Frame> predecessor_frames_;

  KernelBusRole role_;
  CanReader reader_{loop(), *this};
  CanWriter writer_{loop(), state_};

  Backoff retry_{500us, 20ms};
  bool resetting_ = false;  // We have asked the control thread to take the link down and up.
  bool explained_stall_ = false;
  bool transmitting_ = false;
  std::uint64_t echo_turn_ = 0;
  int echo_reads_ = 0;
  Timer wake_timer_{loop().scheduler(), [this] { wake(); }};
  Timer flow_timer_{loop().scheduler(), [this] { check_flow(); }};
  Timer closing_timer_{loop().scheduler(), [this] { lose_link(); }};
};

}  // namespace

PortDefinition define_port(const SocketCanSettings& settings) {
  return {{.leads_to = settings.interface,
           .interface = settings.interface,
           .bus = settings.bus,
           .claims = {{"interface", settings.interface, false, "each receives what the other sends, which can loop"}},
           .accept = settings.accept,
           .is_kernel_bus = true},
          [settings](PortServices& services) { return std::make_unique<SocketCanPort>(settings, services); },
          [settings] { return examine_port(settings); }};
}

}  // namespace canroute
