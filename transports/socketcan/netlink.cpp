#include "transports/socketcan/netlink.h"

#include <libmnl/libmnl.h>
#include <linux/can.h>
#include <linux/can/netlink.h>
#include <linux/if.h>
#include <linux/if_arp.h>
#include <linux/rtnetlink.h>

#include <cmath>
#include <cstring>

#include "can/text.h"
#include "transports/io/descriptor.h"

namespace canroute {
namespace {

constexpr std::size_t kBufferBytes = 32768;

template <typename Visit>
void for_each_attribute(const void* start, std::size_t size, Visit visit) {
  mnl_attr_parse_payload(
      start, size,
      [](const nlattr* attribute, void* function) {
        (*static_cast<Visit*>(function))(mnl_attr_get_type(attribute), attribute);
        return MNL_CB_OK;
      },
      &visit);
}

template <typename Visit>
void for_each_nested(const nlattr* parent, Visit visit) {
  for_each_attribute(mnl_attr_get_payload(parent), mnl_attr_get_payload_len(parent), visit);
}

template <typename Value>
Value payload_as(const nlattr* attribute) {
  Value value{};
  std::memcpy(&value, mnl_attr_get_payload(attribute),
              std::min<std::size_t>(sizeof value, mnl_attr_get_payload_len(attribute)));
  return value;
}

void read_can_attribute(int type, const nlattr* attribute, InterfaceInfo& info) {
  if (type == IFLA_CAN_BITTIMING || type == IFLA_CAN_DATA_BITTIMING) {
    const std::uint32_t rate = payload_as<can_bittiming>(attribute).bitrate;
    // slcan holds a placeholder while it has not been told its rate.
    (type == IFLA_CAN_BITTIMING ? info.rates.nominal : info.rates.data) = rate == UINT32_MAX ? 0 : rate;
  } else if (type == IFLA_CAN_STATE) {
    info.state =
        static_cast<BusState>(std::min<std::uint32_t>(payload_as<std::uint32_t>(attribute), CAN_STATE_STOPPED));
  } else if (type == IFLA_CAN_CTRLMODE) {
    const std::uint32_t flags = payload_as<can_ctrlmode>(attribute).flags;
    info.listen_only = (flags & CAN_CTRLMODE_LISTENONLY) != 0;
    info.long_dlc = (flags & CAN_CTRLMODE_CC_LEN8_DLC) != 0;
  } else if (type == IFLA_CAN_RESTART_MS) {
    info.kernel_restarts = payload_as<std::uint32_t>(attribute) != 0;
  } else if (type == IFLA_CAN_BERR_COUNTER) {
    const auto counters = payload_as<can_berr_counter>(attribute);
    info.counters = ErrorCounters{counters.txerr, counters.rxerr};
  }
}

// Returns the interface's name.
std::string read_link(const nlmsghdr* message, InterfaceInfo& info) {
  const auto* link = static_cast<const ifinfomsg*>(mnl_nlmsg_get_payload(message));
  info.index = link->ifi_index;
  info.is_can = link->ifi_type == ARPHRD_CAN;
  info.up = (link->ifi_flags & IFF_UP) != 0;
  info.carrier = (link->ifi_flags & IFF_LOWER_UP) != 0;
  info.echoes = (link->ifi_flags & IFF_ECHO) != 0;
  std::string name;
  for_each_attribute(
      link + 1, mnl_nlmsg_get_payload_len(message) - sizeof *link, [&](int type, const nlattr* attribute) {
        if (type == IFLA_IFNAME) name = mnl_attr_get_str(attribute);
        if (type == IFLA_MTU) info.fd = payload_as<std::uint32_t>(attribute) >= CANFD_MTU;
        if (type == IFLA_QDISC) info.qdisc = mnl_attr_get_str(attribute);
        if (type != IFLA_LINKINFO) return;
        for_each_nested(attribute, [&](int inner_type, const nlattr* inner) {
          if (inner_type == IFLA_INFO_KIND) info.kind = mnl_attr_get_str(inner);
          if (inner_type != IFLA_INFO_DATA || info.kind != "can") return;
          for_each_nested(inner, [&](int can_type, const nlattr* value) { read_can_attribute(can_type, value, info); });
        });
      });
  return name;
}

template <typename Fill>
void put_link_info(nlmsghdr* request, const char* kind, Fill fill) {
  nlattr* outer = mnl_attr_nest_start(request, IFLA_LINKINFO);
  mnl_attr_put_strz(request, IFLA_INFO_KIND, kind);
  nlattr* inner = mnl_attr_nest_start(request, IFLA_INFO_DATA);
  fill();
  mnl_attr_nest_end(request, inner);
  mnl_attr_nest_end(request, outer);
}

void put_bit_timing(nlmsghdr* request, std::uint16_t type, std::uint32_t rate, std::optional<double> sample_point) {
  can_bittiming timing{};
  timing.bitrate = rate;
  timing.sample_point = static_cast<std::uint32_t>(std::lround(sample_point.value_or(0) * 1000));
  mnl_attr_put(request, type, sizeof timing, &timing);
}

}  // namespace

Netlink::Netlink()
    : requests_(mnl_socket_open2(NETLINK_ROUTE, SOCK_CLOEXEC), mnl_socket_close),
      events_(mnl_socket_open2(NETLINK_ROUTE, SOCK_CLOEXEC | SOCK_NONBLOCK), mnl_socket_close),
      buffer_(kBufferBytes / sizeof(std::uint32_t)) {
  if (!requests_ || !events_ || mnl_socket_bind(requests_.get(), 0, MNL_SOCKET_AUTOPID) != 0 ||
      mnl_socket_bind(events_.get(), RTMGRP_LINK, MNL_SOCKET_AUTOPID) != 0) {
    throw std::runtime_error("cannot watch network interfaces through netlink: " + error_text());
  }
}

nlmsghdr* Netlink::begin(std::uint16_t type, std::uint16_t flags, const std::string& name) {
  std::fill_n(buffer_.begin(), 256, 0);  // libmnl leaves padding as it finds it.
  nlmsghdr* request = mnl_nlmsg_put_header(buffer_.data());
  request->nlmsg_type = type;
  request->nlmsg_flags = NLM_F_REQUEST | flags;
  request->nlmsg_seq = ++sequence_;
  mnl_nlmsg_put_extra_header(request, sizeof(ifinfomsg));
  mnl_attr_put_strz(request, IFLA_IFNAME, name.c_str());
  return request;
}

int Netlink::exchange(nlmsghdr* request, InterfaceInfo* answer) {
  if (mnl_socket_sendto(requests_.get(), request, request->nlmsg_len) < 0) return errno;
  const ssize_t size = mnl_socket_recvfrom(requests_.get(), buffer_.data(), kBufferBytes);
  if (size < 0) return errno;
  const auto read = [](const nlmsghdr* message, void* info) {
    if (info != nullptr) read_link(message, *static_cast<InterfaceInfo*>(info));
    return MNL_CB_OK;
  };
  return mnl_cb_run(buffer_.data(), static_cast<std::size_t>(size), sequence_, 0, read, answer) < 0 ? errno : 0;
}

std::optional<InterfaceInfo> Netlink::query(const std::string& name) {
  InterfaceInfo info;
  const int error = exchange(begin(RTM_GETLINK, 0, name), &info);
  if (error != 0 && error != ENODEV) return std::nullopt;
  std::error_code none;
  info.driver = std::filesystem::read_symlink("/sys/class/net/" + name + "/device/driver", none).filename();
  return info;
}

int Netlink::create_vcan(const std::string& name) {
  nlmsghdr* request = begin(RTM_NEWLINK, NLM_F_ACK | NLM_F_CREATE | NLM_F_EXCL, name);
  mnl_attr_put_u32(request, IFLA_MTU, CANFD_MTU);
  put_link_info(request, "vcan", [] {});
  return exchange(request);
}

int Netlink::set_up(const std::string& name, bool up) {
  nlmsghdr* request = begin(RTM_NEWLINK, NLM_F_ACK, name);
  auto* link = static_cast<ifinfomsg*>(mnl_nlmsg_get_payload(request));
  link->ifi_change = IFF_UP;
  link->ifi_flags = up ? IFF_UP : 0;
  return exchange(request);
}

int Netlink::configure(const std::string& name, BitRates rates, const LinkSetup& setup) {
  nlmsghdr* request = begin(RTM_NEWLINK, NLM_F_ACK, name);
  put_link_info(request, "can", [&] {
    if (rates.known()) put_bit_timing(request, IFLA_CAN_BITTIMING, rates.nominal, setup.sample_point);
    if (rates.data != 0) put_bit_timing(request, IFLA_CAN_DATA_BITTIMING, rates.data, setup.data_sample_point);
    const can_ctrlmode mode{
        CAN_CTRLMODE_LISTENONLY | (rates.known() ? CAN_CTRLMODE_FD : 0U),
        (setup.listen_only ? CAN_CTRLMODE_LISTENONLY : 0U) | (rates.data != 0 ? CAN_CTRLMODE_FD : 0U)};
    mnl_attr_put(request, IFLA_CAN_CTRLMODE, sizeof mode, &mode);
    mnl_attr_put_u32(request, IFLA_CAN_RESTART_MS, static_cast<std::uint32_t>(setup.kernel_restart / 1ms));
  });
  return exchange(request);
}

int Netlink::restart(const std::string& name) {
  nlmsghdr* request = begin(RTM_NEWLINK, NLM_F_ACK, name);
  put_link_info(request, "can", [&] { mnl_attr_put_u32(request, IFLA_CAN_RESTART, 1); });
  return exchange(request);
}

int Netlink::events_fd() const { return mnl_socket_get_fd(events_.get()); }

bool Netlink::take_events(const std::string& name) {
  bool went_down = false;
  for (int i = 0; i < 64; ++i) {
    const ssize_t size = mnl_socket_recvfrom(events_.get(), buffer_.data(), kBufferBytes);
    if (size < 0) break;
    const auto* message = reinterpret_cast<const nlmsghdr*>(buffer_.data());
    InterfaceInfo info;
    const bool is_link = message->nlmsg_type == RTM_NEWLINK || message->nlmsg_type == RTM_DELLINK;
    if (is_link && read_link(message, info) == name && !info.up) went_down = true;
  }
  return went_down;
}

}  // namespace canroute
