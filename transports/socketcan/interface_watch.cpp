#include "transports/socketcan/interface_watch.h"

#include <fmt/core.h>
#include <linux/can.h>
#include <linux/can/raw.h>

#include "transports/io/receive_batch.h"

namespace canroute {
namespace {

// Error-warning and error-passive raise no link event, and some drivers never report the way back.
constexpr Duration kPollPeriod = 1s;

// These echo when the USB transfer ends, with the frame still in the adapter's own FIFO.
constexpr std::array<std::string_view, 4> kEarlyEchoDrivers = {"peak_usb", "ems_usb", "usb_8dev", "mcba_usb"};

Descriptor open_can_socket() {
  Descriptor socket(::socket(AF_CAN, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, CAN_RAW));
  if (socket) return socket;
  if (errno != EAFNOSUPPORT && errno != EPROTONOSUPPORT)
    throw std::runtime_error("cannot open a CAN socket: " + error_text());
  throw std::runtime_error("this kernel has no CAN support; run 'modprobe can_raw', or use a port of type 'simulated'");
}

Descriptor bind_can_socket(int index, const std::optional<IdSet>& accept) {
  Descriptor socket = open_can_socket();
  const int fd = socket.get();
  set_option(fd, SOL_CAN_RAW, CAN_RAW_FD_FRAMES, 1);
  set_option(fd, SOL_CAN_RAW, CAN_RAW_ERR_FILTER, can_err_mask_t{CAN_ERR_MASK});
  ReceiveStamps::enable(fd);
  enlarge_receive_buffer(fd);
  if (accept) {
    std::vector<can_filter> filters;
    for (const IdPattern& pattern : accept->patterns()) {
      filters.push_back({pattern.value, pattern.mask & (CAN_EFF_FLAG | CAN_EFF_MASK)});
    }
    setsockopt(fd, SOL_CAN_RAW, CAN_RAW_FILTER, filters.data(),
               static_cast<socklen_t>(filters.size() * sizeof(can_filter)));
    // With no echoes and other traffic unseen, the smallest send buffer is what keeps the kernel's FIFO short.
    set_option(fd, SOL_SOCKET, SO_SNDBUF, 0);
  }
  const sockaddr_can address{.can_family = AF_CAN, .can_ifindex = index};
  if (bind(fd, reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0) {
    throw std::runtime_error("cannot bind to the interface: " + error_text());
  }
  return socket;
}

void require(int error, std::string_view what, const std::string& name) {
  if (error == 0) return;
  std::string_view advice;
  if (error == EPERM) advice = "; grant CAP_NET_ADMIN, or set the link up with 'ip link' and remove 'setup'";
  if (error == EOPNOTSUPP)
    advice = what == "create" ? "; run 'modprobe vcan'"
                              : "; the driver lacks a mode that 'setup' or 'data_bitrate' asks for";
  if (error == EINVAL || error == EDOM) advice = "; check that the controller can make this bit rate and sample point";
  throw std::runtime_error(fmt::format("cannot {} {}: {}{}", what, name, error_text(error), advice));
}

}  // namespace

InterfaceWatch::InterfaceWatch(EventLoop& control, SocketCanSettings settings, Journal& journal,
                               std::function<void(InterfaceNews)> tell)
    : settings_(std::move(settings)),
      control_(control),
      journal_(journal),
      tell_(std::move(tell)),
      poll_timer_(control.scheduler(), [this] { refresh(); }),
      restart_timer_(control.scheduler(), [this] { restart(); }),
      restart_backoff_(settings_.restart.value_or(0ns)) {}

InterfaceNews InterfaceWatch::first_look(bool reloading) {
  open_can_socket();
  InterfaceInfo info = netlink_.query(settings_.interface).value_or(InterfaceInfo{});
  if (!reloading) set_up_link(info);
  adopt(info);
  netlink_.take_events(settings_.interface);  // Of our own making.
  return news_;
}

void InterfaceWatch::start() {
  watch_.emplace(control_, netlink_.events_fd(), [this] {
    news_.was_reset = netlink_.take_events(settings_.interface);
    refresh();
  });
  refresh();
}

// Once for each interface that appears, so that an operator can still take the link down.
void InterfaceWatch::set_up_link(InterfaceInfo& info) {
  if (!settings_.setup) return;
  const std::string& name = settings_.interface;
  if (info.index == 0 && settings_.setup->create_vcan) {
    const int error = netlink_.create_vcan(name);
    require(error == EEXIST ? 0 : error, "create", name);
    info = netlink_.query(name).value_or(info);
  }
  if (!info.is_can || std::exchange(index_set_up_, info.index) == info.index) return;
  if (info.kind == "can") {
    require(netlink_.set_up(name, false), "take down", name);
    require(netlink_.configure(name, settings_.bus.rates, *settings_.setup), "configure", name);
  }
  if (info.kind == "can" || !info.up) require(netlink_.set_up(name, true), "bring up", name);
  info = netlink_.query(name).value_or(info);
}

void InterfaceWatch::refresh() {
  poll_timer_.after(kPollPeriod);
  auto info = netlink_.query(settings_.interface);
  if (!info) return;
  try {
    set_up_link(*info);
    adopt(*info);
    if (info->up) give_advice();
    problems_.clear();
    if (info->is_virtual()) poll_timer_.cancel();
  } catch (const std::runtime_error& error) {
    problems_.report(journal_, Severity::kError, error.what());
  }
  if (info->state == BusState::kBusOff) bus_went_off();
  tell_(news_);
  news_.was_reset = false;
}

void InterfaceWatch::adopt(const InterfaceInfo& info) {
  // A socket whose interface was deleted has lost its filters, and would hear nothing if bound again.
  if (info.index != news_.info.index) news_.socket.reset();
  news_.info = info;
  if (info.index == 0) return;
  if (!info.is_can) throw std::runtime_error(settings_.interface + " is not a CAN interface");
  if (!news_.socket) news_.socket = std::make_shared<Descriptor>(bind_can_socket(info.index, settings_.accept));
  choose_flow_control();
  set_option(news_.socket->get(), SOL_CAN_RAW, CAN_RAW_RECV_OWN_MSGS, news_.uses_echoes ? 1 : 0);
}

void InterfaceWatch::choose_flow_control() {
  using Echo = SocketCanSettings::Echo;
  const InterfaceInfo& info = news_.info;
  const bool early = info.is_virtual() || std::ranges::find(kEarlyEchoDrivers, info.driver) != kEarlyEchoDrivers.end();
  news_.rates = info.rates.known() ? info.rates : settings_.bus.rates;
  // Echoes pass through the acceptance filters, so with filters most would never come.
  news_.uses_echoes = info.echoes && settings_.echo != Echo::kIgnore && !settings_.accept;
  news_.paced = news_.rates.known() && (!news_.uses_echoes || (early && settings_.echo != Echo::kTrust));
}

void InterfaceWatch::give_advice() {
  const InterfaceInfo& info = news_.info;
  const std::string& name = settings_.interface;
  constexpr std::array<std::string_view, 7> kHarmless = {"pfifo_fast", "pfifo", "bfifo", "noqueue",
                                                         "noop",       "tbf",   "prio"};
  if (std::ranges::find(kHarmless, info.qdisc) == kHarmless.end()) {
    qdisc_advice_.report(journal_, Severity::kWarning,
                         fmt::format("{0} has the {1} qdisc, which can drop CAN frames without notice; run 'tc qdisc "
                                     "replace dev {0} root pfifo_fast'",
                                     name, info.qdisc));
  }
  // Bit timing seldom hits a rate exactly.
  const auto differs = [](std::int64_t declared, std::int64_t real) {
    return declared != 0 && real != 0 && std::abs(declared - real) * 100 > real;
  };
  const BitRates& declared = settings_.bus.rates;
  if (differs(declared.nominal, info.rates.nominal) || differs(declared.data, info.rates.data)) {
    const bool nominal = differs(declared.nominal, info.rates.nominal);
    rate_advice_.report(
        journal_, Severity::kWarning,
        fmt::format("{} runs at {} bit/s, not at the declared {}; the driver's rate is used", name,
                    nominal ? info.rates.nominal : info.rates.data, nominal ? declared.nominal : declared.data));
  } else if (!info.is_virtual() && !news_.uses_echoes && !news_.paced) {
    rate_advice_.report(
        journal_, Severity::kWarning,
        name +
            " gives neither transmit echoes nor a bit rate, so urgent frames cannot overtake; declare its 'bitrate'");
  }
}

void InterfaceWatch::bus_went_off() {
  if (!settings_.restart || news_.info.kernel_restarts || restart_timer_.armed()) return;
  restart_timer_.at(restart_backoff_.after_bus_off(control_.scheduler().now()));
}

void InterfaceWatch::restart() {
  const int error = news_.info.is_virtual() ? 0 : netlink_.restart(settings_.interface);
  if (error != 0 && error != EBUSY) {  // EBUSY: it is no longer bus-off.
    problems_.report(journal_, Severity::kError,
                     fmt::format("cannot restart {}: {}{}", settings_.interface, error_text(error),
                                 error == EPERM ? "; grant CAP_NET_ADMIN, or set restart-ms with 'ip link'" : ""));
    return;
  }
  news_.was_reset = true;
  refresh();
}

}  // namespace canroute
