#include "transports/socketcan/netlink.h"

#include <linux/can.h>
#include <linux/ethtool.h>
#include <linux/if.h>
#include <linux/if_arp.h>
#include <linux/pkt_sched.h>
#include <linux/rtnetlink.h>
#include <linux/sockios.h>
#include <sys/ioctl.h>

#include <cstring>

#include "text/text.h"
#include "transports/io/descriptor.h"

namespace canroute {
namespace {

// IFLA_CAN_CTRLMODE_EXT and its first member, which older headers lack.
constexpr int kModeDetails = 17;
constexpr int kSwitchableModes = 1;
// The mode bits up to CAN_CTRLMODE_CC_LEN8_DLC. Newer modes need extra attributes, so we leave them unchanged.
constexpr std::uint32_t kPlainModes = 0x1FF;

std::string bounded_text(std::span<const char> letters) { return {letters.begin(), std::ranges::find(letters, '\0')}; }

void read_can_attribute(int type, const nlattr* attribute, InterfaceInfo& info) {
  switch (type) {
    case IFLA_CAN_BITTIMING:
      info.link.nominal = payload_as<can_bittiming>(attribute);
      // slcan reports this placeholder until its bit rate has been set.
      if (info.link.nominal.bitrate == UINT32_MAX) info.link.nominal = {};
      break;
    case IFLA_CAN_DATA_BITTIMING: info.link.data = payload_as<can_bittiming>(attribute); break;
    case IFLA_CAN_BITTIMING_CONST:
      info.controller_name = bounded_text(payload_as<can_bittiming_const>(attribute).name);
      break;
    case IFLA_CAN_STATE:
      info.state =
          static_cast<BusState>(std::min<std::uint32_t>(payload_as<std::uint32_t>(attribute), CAN_STATE_STOPPED));
      break;
    case IFLA_CAN_CTRLMODE: info.link.modes = payload_as<can_ctrlmode>(attribute).flags & kPlainModes; break;
    case IFLA_CAN_RESTART_MS: info.link.restart_ms = payload_as<std::uint32_t>(attribute); break;
    case IFLA_CAN_TERMINATION: info.link.termination = payload_as<std::uint16_t>(attribute); break;
    case IFLA_CAN_TERMINATION_CONST:
      info.terminations.resize(mnl_attr_get_payload_len(attribute) / sizeof(std::uint16_t));
      std::copy_n(static_cast<const std::uint16_t*>(mnl_attr_get_payload(attribute)), info.terminations.size(),
                  info.terminations.begin());
      break;
    case IFLA_CAN_BERR_COUNTER: {
      const auto counters = payload_as<can_berr_counter>(attribute);
      info.counters = ErrorCounters{counters.txerr, counters.rxerr};
      break;
    }
    case kModeDetails:
      for_each_nested(attribute, [&](int detail, const nlattr* value) {
        if (detail == kSwitchableModes) info.switchable_modes = payload_as<std::uint32_t>(value);
      });
      break;
    default: break;
  }
}

// Uses ethtool and not sysfs, because sysfs shows the interfaces of the network namespace that mounted it, which may
// not be ours.
void read_driver(int any_socket, const std::string& name, InterfaceInfo& info) {
  ethtool_drvinfo answer{.cmd = ETHTOOL_GDRVINFO};
  ifreq request{};
  name.copy(&request.ifr_name[0], IFNAMSIZ - 1);
  request.ifr_data = reinterpret_cast<char*>(&answer);
  if (ioctl(any_socket, SIOCETHTOOL, &request) == 0) {
    info.driver_name = bounded_text(answer.driver);
    info.bus_address = bounded_text(answer.bus_info);
  }
  // An slcan interface has no parent device, so ethtool reports only its link kind and no driver name.
  if (info.is_can && !info.is_virtual() && !info.echoes && (info.driver_name.empty() || info.driver_name == "can"))
    info.driver_name = "slcan";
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
  for_each_attribute_of<ifinfomsg>(message, [&](int type, const nlattr* attribute) {
    if (type == IFLA_IFNAME) name = mnl_attr_get_str(attribute);
    if (type == IFLA_MTU) info.fd = payload_as<std::uint32_t>(attribute) >= CANFD_MTU;
    if (type == IFLA_QDISC) info.qdisc = mnl_attr_get_str(attribute);
    if (type == IFLA_STATS) {
      info.frames_received = payload_as<rtnl_link_stats>(attribute).rx_packets;
      info.frames_sent = payload_as<rtnl_link_stats>(attribute).tx_packets;
    }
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

// The kernel reports both the bit rate and the segment lengths, but accepts only one of the two.
void put_bit_timing(nlmsghdr* request, std::uint16_t type, can_bittiming timing) {
  if (timing.bitrate == 0) return;
  if (timing.tq != 0) timing.bitrate = 0;
  mnl_attr_put(request, type, sizeof timing, &timing);
}

BandPriorities priorities_of(const tc_prio_qopt& qdisc) {
  constexpr int kHighestWithoutPrivilege = 6;
  const std::span band_of(qdisc.priomap);
  BandPriorities bands;
  for (int priority = 1; priority <= kHighestWithoutPrivilege; ++priority) {
    if (band_of[priority] < band_of[bands.high]) bands.high = priority;
    if (band_of[priority] > band_of[bands.low]) bands.low = priority;
  }
  return bands;
}

bool same_timing(const can_bittiming& a, const can_bittiming& b) { return std::memcmp(&a, &b, sizeof a) == 0; }

}  // namespace

bool LinkSettings::operator==(const LinkSettings& other) const {
  return same_timing(nominal, other.nominal) && same_timing(data, other.data) && modes == other.modes &&
         restart_ms == other.restart_ms && termination == other.termination;
}

Netlink::Netlink() : events_(RTMGRP_LINK | RTMGRP_TC) {}

nlmsghdr* Netlink::begin(std::uint16_t type, std::uint16_t flags, const std::string& name) {
  nlmsghdr* request = requests_.begin(type, flags, sizeof(ifinfomsg));
  mnl_attr_put_strz(request, IFLA_IFNAME, name.c_str());
  return request;
}

// The qdisc with the bands can be the child of another, such as tbf.
BandPriorities Netlink::query_bands(int index) {
  BandPriorities bands;
  nlmsghdr* request = requests_.begin(RTM_GETQDISC, NLM_F_DUMP, sizeof(tcmsg));
  requests_.exchange(request, [&](const nlmsghdr* message) {
    if (static_cast<const tcmsg*>(mnl_nlmsg_get_payload(message))->tcm_ifindex != index) return;
    std::string kind;
    for_each_attribute_of<tcmsg>(message, [&](int type, const nlattr* attribute) {
      if (type == TCA_KIND) kind = mnl_attr_get_str(attribute);
      if (type == TCA_OPTIONS && (kind == "prio" || kind == "pfifo_fast"))
        bands = priorities_of(payload_as<tc_prio_qopt>(attribute));
    });
  });
  return bands;
}

std::optional<InterfaceInfo> Netlink::query(const std::string& name) {
  InterfaceInfo info;
  const int error =
      requests_.exchange(begin(RTM_GETLINK, 0, name), [&](const nlmsghdr* message) { read_link(message, info); });
  if (error != 0 && error != ENODEV) return std::nullopt;
  if (info.index != 0) read_driver(requests_.fd(), name, info);
  if (info.up && info.qdisc != "noqueue") info.bands = query_bands(info.index);
  if (!info.driver().reports_recovery && info.counters && info.state && info.state < BusState::kBusOff)
    info.state = std::min(*info.state, info.counters->state());
  return info;
}

int Netlink::create_vcan(const std::string& name) {
  nlmsghdr* request = begin(RTM_NEWLINK, NLM_F_ACK | NLM_F_CREATE | NLM_F_EXCL, name);
  mnl_attr_put_u32(request, IFLA_MTU, CANFD_MTU);
  put_link_info(request, "vcan", [] {});
  return requests_.exchange(request);
}

int Netlink::remove(const std::string& name) { return requests_.exchange(begin(RTM_DELLINK, NLM_F_ACK, name)); }

int Netlink::set_up(const std::string& name, bool up) {
  nlmsghdr* request = begin(RTM_NEWLINK, NLM_F_ACK, name);
  auto* link = static_cast<ifinfomsg*>(mnl_nlmsg_get_payload(request));
  link->ifi_change = IFF_UP;
  link->ifi_flags = up ? IFF_UP : 0;
  return requests_.exchange(request);
}

template <typename Fill>
int Netlink::change_can_link(const std::string& name, Fill fill) {
  nlmsghdr* request = begin(RTM_NEWLINK, NLM_F_ACK, name);
  put_link_info(request, "can", [&] { fill(request); });
  return requests_.exchange(request);
}

int Netlink::restart(const std::string& name) {
  return change_can_link(name, [](nlmsghdr* request) { mnl_attr_put_u32(request, IFLA_CAN_RESTART, 1); });
}

int Netlink::set_restart_delay(const std::string& name, std::uint32_t milliseconds) {
  return change_can_link(name,
                         [&](nlmsghdr* request) { mnl_attr_put_u32(request, IFLA_CAN_RESTART_MS, milliseconds); });
}

int Netlink::set_termination(const std::string& name, std::uint16_t ohms) {
  return change_can_link(name, [&](nlmsghdr* request) { mnl_attr_put_u16(request, IFLA_CAN_TERMINATION, ohms); });
}

// Three constraints shape these requests. The kernel refuses a change of modes that omits the controller's fixed modes,
// so every mode that stays on is repeated. It accepts FD mode only together with both timings. Without FD, the timing
// is set last, because a bit rate cannot be unset again if a later step fails.
int Netlink::set_modes_and_timing(const std::string& name, const LinkSettings& from, const LinkSettings& to) {
  const bool fd = to.has(CAN_CTRLMODE_FD);
  if (from.modes != to.modes || (fd && !same_timing(from.data, to.data))) {
    const int error = change_can_link(name, [&](nlmsghdr* request) {
      const can_ctrlmode modes{from.modes | to.modes, to.modes};
      mnl_attr_put(request, IFLA_CAN_CTRLMODE, sizeof modes, &modes);
      if (fd) put_bit_timing(request, IFLA_CAN_BITTIMING, to.nominal);
      if (fd) put_bit_timing(request, IFLA_CAN_DATA_BITTIMING, to.data);
    });
    if (error != 0 || fd) return error;
  }
  if (same_timing(from.nominal, to.nominal)) return 0;
  return change_can_link(name, [&](nlmsghdr* request) { put_bit_timing(request, IFLA_CAN_BITTIMING, to.nominal); });
}

int Netlink::events_fd() const { return events_.fd(); }

bool Netlink::take_events(const std::string& name) {
  bool went_down = false;
  for (int i = 0; i < 64; ++i) {
    const nlmsghdr* message = events_.receive();
    if (message == nullptr) break;
    InterfaceInfo info;
    const bool is_link = message->nlmsg_type == RTM_NEWLINK || message->nlmsg_type == RTM_DELLINK;
    if (is_link && read_link(message, info) == name && !info.up) went_down = true;
  }
  return went_down;
}

}  // namespace canroute
