// One side of an "isotp" entry at work: its addresses and settings, and the way to its port. Forwarding thread.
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

  // Where the gateway's frames for an ECU's connection go, and where the other end's frames come from.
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

  // `link` is the one peer that is to get the frame, or 0 for all. Without a part, the frame can expire as usual.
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
