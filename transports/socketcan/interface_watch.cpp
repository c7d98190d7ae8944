#include "transports/socketcan/interface_watch.h"

#include <fmt/core.h>
#include <linux/can.h>
#include <linux/can/raw.h>

#include <cassert>

#include "text/units.h"
#include "transports/io/receive_batch.h"
#include "transports/socketcan/link_setup.h"
#include "transports/socketcan/unflagged_report.h"

namespace canroute {
namespace {

// The state is polled, because error-warning and error-passive raise no netlink event, and some drivers never report
// the return to error-active.
constexpr Duration kPollPeriod = 1s;
// While the controller is error-passive, poll faster: falling error counters can be the only sign that it transmits.
constexpr Duration kErrorPollPeriod = 200ms;
// How long to wait before setting up a new interface, if we cannot tell when its driver has finished probing.
constexpr Duration kDriverProbeTime = 1s;

Descriptor bind_can_socket(const InterfaceInfo& info, const std::optional<IdSet>& accept) {
  Descriptor socket = open_can_socket();
  const int fd = socket.get();
  set_option(fd, SOL_CAN_RAW, CAN_RAW_FD_FRAMES, 1);
  set_option(fd, SOL_CAN_RAW, CAN_RAW_ERR_FILTER, can_err_mask_t{CAN_ERR_MASK});
  ReceiveTimestamps::enable(fd);
  enlarge_receive_buffer(fd);
  if (accept) {
    std::vector<can_filter> filters;
    for (const IdPattern& pattern : accept->patterns()) {
      filters.push_back({pattern.value, pattern.mask & (CAN_EFF_FLAG | CAN_EFF_MASK)});
    }
    if (info.driver().unflagged_reports && filters.size() < CAN_RAW_FILTER_MAX)
      filters.push_back({kUnflaggedReportId, CAN_EFF_FLAG | CAN_EFF_MASK});
    setsockopt(fd, SOL_CAN_RAW, CAN_RAW_FILTER, filters.data(),
               static_cast<socklen_t>(filters.size() * sizeof(can_filter)));
    // With filters we see neither echoes nor most other traffic, so only a minimal send buffer keeps the kernel's queue
    // short.
    set_option(fd, SOL_SOCKET, SO_SNDBUF, 0);
  }
  const sockaddr_can address{.can_family = AF_CAN, .can_ifindex = info.index};
  if (bind(fd, reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0) {
    throw std::runtime_error("cannot bind to the interface: " + error_text());
  }
  return socket;
}

}  // namespace

Descriptor open_can_socket() {
  Descriptor socket(::socket(AF_CAN, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, CAN_RAW));
  if (socket) return socket;
  if (errno != EAFNOSUPPORT && errno != EPROTONOSUPPORT)
    throw std::runtime_error("cannot open a CAN socket: " + error_text());
  throw std::runtime_error("this kernel has no CAN support; run 'modprobe can_raw', or use a port of type 'simulated'");
}

InterfaceWatch::InterfaceWatch(ControlLoop& control, SocketCanSettings settings, Journal& journal,
                               std::function<void(const InterfaceState&)> publish)
    : settings_(std::move(settings)),
      control_(control),
      journal_(journal),
      publish_(std::move(publish)),
      poll_timer_(control, [this] { refresh(); }),
      restart_timer_(control, [this] { restart(); }) {
  state_.resets_when_stalled = settings_.setup && settings_.setup->reset_when_stalled;
}

InterfaceState InterfaceWatch::initial_state(bool reloading) {
  open_can_socket();
  state_.queried = Clock::now();
  InterfaceInfo info = netlink_.query(settings_.interface).value_or(InterfaceInfo{});
  if (!reloading) apply_setup(info, false);
  if (reloading && settings_.setup && info.is_can) wanted_link(info, settings_, *settings_.setup);
  adopt(info);
  netlink_.take_events(settings_.interface);  // Discard the events that our own changes caused.
  state_.was_down = false;
  return state_;
}

void InterfaceWatch::start() {
  watch_.emplace(control_, netlink_.events_fd());
  await_event();
  refresh();
}

void InterfaceWatch::await_event() {
  watch_->wait(ControlWatch::Ready::kToRead, [this] {
    state_.was_down = netlink_.take_events(settings_.interface);
    refresh();
    await_event();
  });
}

// `setup` is applied once for each interface that appears, so that an operator can still take the interface down. After
// a failure it is retried only while the interface is down, when that disturbs no traffic.
void InterfaceWatch::apply_setup(InterfaceInfo& info, bool may_postpone) {
  if (!settings_.setup) return;
  const std::string& name = settings_.interface;
  if (info.index == 0 && settings_.setup->create_vcan) {
    create_vcan(netlink_, name);
    info = netlink_.query(name).value_or(info);
  }
  if (!info.is_can) return;
  if (std::exchange(index_seen_, info.index) != info.index) {
    setup_tried_ = setup_done_ = false;
    const bool is_ready = info.up || info.is_virtual() || wait_for_usb_probe(info);
    probe_ends_ = Clock::now() + (is_ready || !may_postpone ? 0s : kDriverProbeTime);
  }
  if (setup_done_ || (setup_tried_ && info.up) || Clock::now() < probe_ends_) return;
  setup_tried_ = true;
  set_up_link(netlink_, info, settings_, *settings_.setup);
  setup_done_ = true;
  state_.was_down = netlink_.take_events(name) || state_.was_down;
  info = netlink_.query(name).value_or(info);
}

void InterfaceWatch::refresh() {
  assert(control_.is_own_thread());
  poll_timer_.after(kPollPeriod);
  if (left_down_) {
    const int error = netlink_.set_up(settings_.interface, true);
    left_down_ = error != 0 && error != ENODEV;
  }
  state_.queried = Clock::now();
  auto info = netlink_.query(settings_.interface);
  if (!info) return;
  try {
    apply_setup(*info, true);
    adopt(*info);
    if (info->up) log_advice();
    problems_.clear();
    schedule_poll();
  } catch (const std::runtime_error& error) {
    problems_.report(journal_, Severity::kError, error.what());
  }
  publish_(state_);
  state_.was_down = state_.answers_reset_request = false;
  state_.reset.reset();
}

void InterfaceWatch::schedule_poll() {
  const InterfaceInfo& info = state_.info;
  if (info.is_virtual()) return poll_timer_.cancel();
  // After a restart, netlink shows the carrier as on at once, but an adapter can take a moment longer to leave bus-off.
  if (info.state == BusState::kBusOff && info.carrier && restart_polls_.peek() < kPollPeriod &&
      info.driver().can_restart) {
    return poll_timer_.after(restart_polls_.next());
  }
  if (info.state == BusState::kBusOff) return bus_went_off();
  restart_polls_.reset();
  if (info.state == BusState::kErrorPassive) poll_timer_.after(kErrorPollPeriod);
}

void InterfaceWatch::adopt(const InterfaceInfo& info) {
  // When an interface is deleted, its socket loses its filters and would receive nothing if bound again. So open a new
  // socket.
  if (info.index != state_.info.index) state_.socket.reset();
  state_.info = info;
  if (info.index == 0) return;
  if (!info.is_can)
    throw std::runtime_error(settings_.interface + " is not a CAN interface; correct the port's 'interface'");
  if (!state_.socket) state_.socket = std::make_shared<Descriptor>(bind_can_socket(info, settings_.accept));
  state_.flow = choose_flow(info, settings_);
  set_option(state_.socket->get(), SOL_CAN_RAW, CAN_RAW_RECV_OWN_MSGS, state_.flow.uses_echoes() ? 1 : 0);
}

void InterfaceWatch::log_advice() {
  const auto log_once = [this](Severity severity, const std::string& text) {
    if (advice_given_.insert(text).second) journal_.write(severity, text);
  };
  for (const Problem& problem : link_problems(state_.info, settings_)) {
    log_once(Severity::kWarning,
             problem.cause + "; " + (problem.command.empty() ? problem.advice : "run '" + problem.command + "'"));
  }
  const Recovery recovery = choose_recovery(state_.info, settings_);
  if (recovery.by_gateway() && !settings_.restart && !state_.info.is_virtual()) {
    log_once(Severity::kInfo,
             fmt::format("the {} driver cannot restart {} after bus-off, so the gateway does the restart itself, by "
                         "taking the link down and up after {}",
                         state_.info.driver_name, settings_.interface, duration_text(recovery.delay)));
  }
}

void InterfaceWatch::bus_went_off() {
  const Recovery recovery = choose_recovery(state_.info, settings_);
  if (!recovery.by_gateway() || restart_timer_.armed()) return;
  if (!restart_backoff_) restart_backoff_.emplace(recovery.delay);
  restart_timer_.at(restart_backoff_->after_fault(Clock::now()));
}

int InterfaceWatch::take_down_and_up() {
  int error = netlink_.set_up(settings_.interface, false);
  if (error != 0) return error;
  error = netlink_.set_up(settings_.interface, true);
  left_down_ = error != 0;
  netlink_.take_events(settings_.interface);  // Discard the events that our own changes caused.
  state_.was_down = true;
  return error;
}

void InterfaceWatch::restart() {
  const std::string& name = settings_.interface;
  int error = 0;
  if (state_.info.is_virtual()) {
    state_.was_down = true;
  } else if (const auto info = netlink_.query(name); !info || info->state != BusState::kBusOff) {
    return refresh();  // The controller has recovered by itself, or somebody has taken the interface down.
  } else {
    error = info->driver().can_restart ? netlink_.restart(name) : EOPNOTSUPP;
    if (error == EOPNOTSUPP) error = take_down_and_up();
  }
  if (error != 0 && error != EBUSY) {  // EBUSY means that the controller is no longer bus-off.
    return restart_problems_.report(
        journal_, Severity::kError,
        fmt::format("cannot restart {}: {}{}", name, error_text(error), error == EPERM ? "; grant CAP_NET_ADMIN" : ""));
  }
  restart_problems_.clear();
  restart_polls_.reset();
  if (error == 0) state_.reset = ResetCause::kBusOff;
  refresh();
}

void InterfaceWatch::reset_stalled_link() {
  const auto info = netlink_.query(settings_.interface);
  // If somebody has taken the interface down meanwhile, its controller is already empty, and it must stay down.
  const int error = info && info->up ? take_down_and_up() : ENETDOWN;
  if (error == 0) state_.reset = ResetCause::kStalled;
  if (error == EPERM) {
    state_.resets_when_stalled = false;
    journal_.warn(fmt::format(
        "cannot reset {}, so the frames in its controller will leave late; grant CAP_NET_ADMIN to have them discarded",
        settings_.interface));
  }
  state_.answers_reset_request = true;
  refresh();
}

}  // namespace canroute
