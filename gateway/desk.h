// A gateway in virtual time, with stand-ins for its ports: the real rules and queues, and no device.
#pragma once

#include "gateway/gateway.h"
#include "transports/links/desk_port.h"

namespace canroute {

class Desk {
 public:
  using OnSent = std::function<void(std::string_view port, const Frame& frame, TimePoint when)>;

  Desk(Plan plan, TimePoint start, Journal& journal, OnSent on_sent);
  ~Desk() { gateway_.install({}); }

  Gateway& gateway() { return gateway_; }
  [[nodiscard]] TimePoint now() const { return scheduler_.now(); }
  // Whether something will happen by itself before `time`.
  [[nodiscard]] bool busy_until(TimePoint time) const { return scheduler_.next_due() <= time; }

  void run_until(TimePoint time) { scheduler_.run_until(time); }
  // The port exists.
  void inject(std::string_view port, const Frame& frame);
  // Stops the rules' timers and lets the queues run empty.
  void finish();

 private:
  Scheduler scheduler_;
  Gateway gateway_;
  std::map<std::string, DeskPort*, std::less<>> ports_;
};

}  // namespace canroute
