// Reads and sets CAN interfaces through rtnetlink. Every call may block on a driver, so none is for the forwarding
// thread.
#pragma once

#include <memory>
#include <optional>
#include <string>

#include "can/bus_health.h"
#include "transports/settings.h"

struct mnl_socket;
struct nlmsghdr;

namespace canroute {

struct InterfaceInfo {
  int index = 0;  // 0 if there is no such interface.
  bool is_can = false;
  bool up = false;
  bool carrier = false;
  bool echoes = false;  // The driver, not the CAN core, makes the transmit echo.
  bool fd = false;
  bool listen_only = false;
  bool long_dlc = false;
  bool kernel_restarts = false;
  std::string kind;
  std::string driver;
  std::string qdisc;
  BitRates rates;
  std::optional<BusState> state;
  std::optional<ErrorCounters> counters;

  [[nodiscard]] bool is_virtual() const { return kind == "vcan" || kind == "vxcan"; }
};

// The changing functions return 0 or an errno.
class Netlink {
 public:
  // Throws std::runtime_error.
  Netlink();

  // Nothing if the kernel does not answer.
  std::optional<InterfaceInfo> query(const std::string& name);
  int create_vcan(const std::string& name);
  int set_up(const std::string& name, bool up);
  int configure(const std::string& name, BitRates rates, const LinkSetup& setup);
  int restart(const std::string& name);

  // Readable when any interface has changed.
  [[nodiscard]] int events_fd() const;
  // Empties it, and says whether an interface of this name may have gone down meanwhile.
  bool take_events(const std::string& name);

 private:
  using Socket = std::unique_ptr<mnl_socket, int (*)(mnl_socket*)>;
  nlmsghdr* begin(std::uint16_t type, std::uint16_t flags, const std::string& name);
  int exchange(nlmsghdr* request, InterfaceInfo* answer = nullptr);

  Socket requests_;
  Socket events_;
  std::vector<std::uint32_t> buffer_;
  std::uint32_t sequence_ = 0;
};

}  // namespace canroute
