#include "gateway/offline_gateway.h"

#include <fmt/core.h>

namespace canroute {

DoipTextMessage DoipTextMessage::parse(std::string_view text) {
  const auto parts = split(text, '#');
  const auto address = to_integer<std::uint16_t>(parts.front(), 16);
  DoipTextMessage message{address.value_or(0), std::vector<std::uint8_t>(parts.back().size() / 2)};
  if (parts.size() != 2 || !address || message.payload.empty() || !read_hex(parts.back(), message.payload))
    throw BadInput(in_quotes(text) + " is not a DoIP message; write the ECU's address and the data, like 0010#22F190");
  return message;
}

std::string to_text(const DoipTextMessage& message) {
  return fmt::format("{:04X}#{}", message.ecu, to_hex(message.payload));
}

OfflineGateway::OfflineGateway(Plan plan, TimePoint start, Journal& journal, OnSent on_sent, OnMessage on_message)
    : scheduler_(start), gateway_(scheduler_, journal) {
  gateway_.install(gateway_.prepare(std::move(plan), {}, [&](const PortPlan& port) {
    auto stand_in = std::make_unique<OfflinePort>(
        port.traits(), [on_sent, name = port.name](const Frame& frame, TimePoint when) { on_sent(name, frame, when); },
        [on_message, name = port.name](const DiagnosticMessage& sent, TimePoint when) {
          if (on_message) on_message(name, {sent.ecu, {sent.payload.begin(), sent.payload.end()}}, when);
        });
    ports_[port.name] = stand_in.get();
    return stand_in;
  }));
}

void OfflineGateway::inject(std::string_view port, const Frame& frame) {
  if (gateway_.find_port(port)->plan().traits().largest_message) {
    const bool is_request = !frame.error && frame.id <= UINT16_MAX && !frame.payload().empty();
    if (!is_request) return gateway_.find_port(port)->lost(DropReason::kMalformed, 1);
    inject(port,
           DoipTextMessage{static_cast<std::uint16_t>(frame.id), {frame.payload().begin(), frame.payload().end()}});
    return;
  }
  scheduler_.run_due();
  ports_.find(port)->second->inject(frame);
  scheduler_.run_due();
}

Reception OfflineGateway::inject(std::string_view port, const DoipTextMessage& request) {
  scheduler_.run_due();
  const Reception reception = ports_.find(port)->second->inject(DiagnosticMessage{request.ecu, request.payload});
  scheduler_.run_due();
  return reception;
}

bool OfflineGateway::send_more() {
  if (gateway_.waiting() == 0 || scheduler_.next_due() == kNever) return false;
  scheduler_.run_until(scheduler_.next_due());
  return true;
}

void OfflineGateway::finish() {
  scheduler_.run_due();
  gateway_.stop_routing();
  while (send_more()) {
  }
}

}  // namespace canroute
