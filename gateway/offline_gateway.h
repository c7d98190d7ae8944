// OfflineGateway runs a gateway offline, in virtual time: the real rules and queues, with a stub in place of each port.
// It opens no device or socket.
#pragma once

#include "gateway/gateway.h"
#include "transports/links/offline_port.h"

namespace canroute {

// A DoIP message in text form: the ECU's logical address, # and the data, as in 0010#22F190.
struct DoipTextMessage {
  std::uint16_t ecu = 0;
  std::vector<std::uint8_t> payload;

  // Throws BadInput.
  static DoipTextMessage parse(std::string_view text);
  bool operator==(const DoipTextMessage&) const = default;
};
std::string to_text(const DoipTextMessage& message);

class OfflineGateway {
 public:
  using OnSent = std::function<void(std::string_view port, const Frame& frame, TimePoint when)>;
  using OnMessage = std::function<void(std::string_view port, const DoipTextMessage& message, TimePoint when)>;

  OfflineGateway(Plan plan, TimePoint start, Journal& journal, OnSent on_sent, OnMessage on_message = {});
  ~OfflineGateway() { gateway_.install({}); }

  Gateway& gateway() { return gateway_; }
  [[nodiscard]] TimePoint now() const { return scheduler_.now(); }
  // Whether a timer is due at or before `time`.
  [[nodiscard]] bool busy_until(TimePoint time) const { return scheduler_.next_due() <= time; }

  void run_until(TimePoint time) { scheduler_.run_until(time); }
  // Advances to the next timer. Returns false instead if nothing is waiting to be sent, or no timer is armed.
  bool send_more();
  // The port must exist. A DoIP port treats the frame as a short request, with the id as the ECU's address.
  void inject(std::string_view port, const Frame& frame);
  Reception inject(std::string_view port, const DoipTextMessage& request);
  // Stops the rules' timers and drains the transmit queues.
  void finish();

 private:
  Scheduler scheduler_;
  Gateway gateway_;
  std::map<std::string, OfflinePort*, std::less<>> ports_;
};

}  // namespace canroute
