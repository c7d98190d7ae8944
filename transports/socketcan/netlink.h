// Queries and configures CAN interfaces through rtnetlink. Every call may block in a driver, so none may be made on the
// forwarding thread.
#pragma once

#include <linux/can/netlink.h>

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "can/bus_health.h"
#include "can/wire_time.h"
#include "transports/socketcan/drivers.h"
#include "transports/socketcan/netlink_socket.h"

namespace canroute {

// What "ip link set ... type can" can change.
struct LinkSettings {
  can_bittiming nominal{};  // All zero until a rate has been set.
  can_bittiming data{};
  std::uint32_t modes = 0;  // CAN_CTRLMODE_ bits.
  std::uint32_t restart_ms = 0;
  std::uint16_t termination = 0;  // In ohms.

  [[nodiscard]] bool has(std::uint32_t mode) const { return (modes & mode) != 0; }
  [[nodiscard]] BitRates rates() const { return {nominal.bitrate, data.bitrate}; }
  bool operator==(const LinkSettings& other) const;
};

// The values of SO_PRIORITY that put a frame into a qdisc band above or below the usual band. 0 if there is no such
// band.
struct BandPriorities {
  int high = 0;
  int low = 0;
};

struct InterfaceInfo {
  int index = 0;  // 0 if there is no such interface.
  bool is_can = false;
  bool up = false;
  bool carrier = false;
  bool echoes = false;  // The driver, not the CAN core, makes the transmit echo.
  bool fd = false;
  std::string kind;
  std::string driver_name;
  std::string controller_name;
  std::string bus_address;  // Such as "1-1:1.0" for a USB adapter.
  std::string qdisc;
  BandPriorities bands;
  LinkSettings link;
  std::optional<std::uint32_t> switchable_modes;  // The modes that can be changed. Older kernels do not report them.
  std::vector<std::uint16_t> terminations;
  std::optional<BusState> state;
  std::optional<ErrorCounters> counters;
  std::uint32_t frames_received = 0;  // The driver's statistics, which wrap.
  std::uint32_t frames_sent = 0;

  [[nodiscard]] bool is_virtual() const { return kind == "vcan" || kind == "vxcan"; }
  [[nodiscard]] bool is_configurable() const { return kind == "can"; }
  [[nodiscard]] const Driver& driver() const { return find_driver(driver_name, controller_name); }
};

// The functions that change an interface return 0 or an errno.
class Netlink {
 public:
  // Throws std::runtime_error.
  Netlink();

  // Returns nothing if the query fails. For an interface that does not exist, returns an info whose index is 0.
  std::optional<InterfaceInfo> query(const std::string& name);
  int create_vcan(const std::string& name);
  int remove(const std::string& name);
  int set_up(const std::string& name, bool up);
  int restart(const std::string& name);
  // The next three functions require the interface to be down.
  int set_restart_delay(const std::string& name, std::uint32_t milliseconds);
  int set_termination(const std::string& name, std::uint16_t ohms);
  int set_modes_and_timing(const std::string& name, const LinkSettings& from, const LinkSettings& to);

  // Readable when any interface or qdisc has changed.
  [[nodiscard]] int events_fd() const;
  // Reads the pending events, and returns whether the interface `name` may have gone down meanwhile.
  bool take_events(const std::string& name);

 private:
  nlmsghdr* begin(std::uint16_t type, std::uint16_t flags, const std::string& name);
  BandPriorities query_bands(int index);
  template <typename Fill>
  int change_can_link(const std::string& name, Fill fill);

  NetlinkSocket requests_;
  NetlinkSocket events_;
};

}  // namespace canroute
