// A gateway in virtual time, with stand-ins for its ports: the real rules and queues, and no device.
#pragma once

#include "gateway/gateway.h"
#include "transports/links/desk_port.h"

namespace canroute {

// A whole message on a DoIP port as the desk writes it: the ECU's logical address, # and the data, as in 0010#22F190.
struct WrittenMessage {
  std::uint16_t ecu = 0;
  std::vector<std::uint8_t> payload;

  // Throws BadInput.
  static WrittenMessage parse(std::string_view text);
  bool operator==(const WrittenMessage&) const = default;
};
std::string to_text(const WrittenMessage& message);

class Desk {
 public:
  using OnSent = std::function<void(std::string_view port, const Frame& frame, TimePoint when)>;
  using OnMessage = std::function<void(std::string_view port, const WrittenMessage& message, TimePoint when)>;

  Desk(Plan plan, TimePoint start, Journal& journal, OnSent on_sent, OnMessage on_message = {});
  ~Desk() { gateway_.install({}); }

  Gateway& gateway() { return gateway_; }
  [[nodiscard]] TimePoint now() const { return scheduler_.now(); }
  // Whether something will happen by itself before `time`.
  [[nodiscard]] bool busy_until(TimePoint time) const { return scheduler_.next_due() <= time; }

  void run_until(TimePoint time) { scheduler_.run_until(time); }
  // If anything waits to be sent, runs up to the next thing that happens. False if nothing does.
  bool send_more();
  // The port exists. A DoIP port takes a frame as a short request, whose id is the ECU's address.
  void inject(std::string_view port, const Frame& frame);
  Reception inject(std::string_view port, const WrittenMessage& request);
  // Stops the rules' timers and lets the queues run empty.
  void finish();

 private:
  Scheduler scheduler_;
  Gateway gateway_;
  std::map<std::string, DeskPort*, std::less<>> ports_;
};

}  // namespace canroute
