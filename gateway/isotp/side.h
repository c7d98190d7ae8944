// The run-time state of the client or server side of an "isotp" entry: addresses, settings and port. Forwarding thread.
#pragma once

#include "gateway/port_state.h"
#include "messages/isotp/frames.h"

namespace canroute {

class IsoTpSide {
 public:
  IsoTpSide(const IsoTpSidePlan& plan, IsoTpRole role) : plan_(plan), role_(role) {}

  void connect(PortState& port) { port_ = &port; }

  [[nodiscard]] const IsoTpSidePlan& plan() const { return plan_; }
  [[nodiscard]] IsoTpRole role() const { return role_; }
  [[nodiscard]] PortState& port() const { return *port_; }
  [[nodiscard]] bool carries_whole_messages() const { return port_->plan().traits().largest_message.has_value(); }

  // For the connection of one ECU: the address that the gateway sends on, and the address that it receives on.
  [[nodiscard]] const isotp::Address& outbound(std::size_t ecu) const {
    return role_ == IsoTpRole::kClient ? plan_.ecus[ecu].response : plan_.ecus[ecu].request;
  }
  [[nodiscard]] const isotp::Address& inbound(std::size_t ecu) const {
    return role_ == IsoTpRole::kClient ? plan_.ecus[ecu].request : plan_.ecus[ecu].response;
  }

  // How many frames of one transfer may wait in the port's queue. A bus needs enough to stay full while the gateway
  // wakes up, and a tunnel enough to fill a packet.
  [[nodiscard]] std::size_t window() const {
    constexpr std::size_t kForTunnel = 64;
    constexpr std::size_t kBeyondInFlight = 4;
    const PortTraits& traits = port_->plan().traits();
    return traits.has_peers ? kForTunnel : traits.bus.value_or(BusSettings{}).in_flight + kBeyondInFlight;
  }

  // `link` selects one peer, or all peers if it is 0. If `part` is null, the frame can expire like any other.
  void offer(const Frame& frame, std::uint32_t link, const MessagePart* part) const {
    port_->offer(frame, port_->scheduler().now(), {.part = part},
                 link != 0 ? Recipients{Recipients::Kind::kOnly, link} : Recipients{});
  }

 private:
  const IsoTpSidePlan& plan_;
  IsoTpRole role_;
  PortState* port_ = nullptr;
};

}  // namespace canroute
