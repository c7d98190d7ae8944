// A stand-in for any port, used to try a configuration without hardware or network. It opens nothing, refuses the
// frames that the real port's protocol cannot carry, and simulates wire time if the port has a bit rate.
#pragma once

#include <deque>
#include <functional>

#include "transports/definition.h"
#include "transports/links/pacer.h"
#include "transports/port.h"

namespace canroute {

class OfflinePort final : public Port, private Link {
 public:
  using OnSent = std::function<void(const Frame&, TimePoint)>;
  using OnMessage = std::function<void(const DiagnosticMessage&, TimePoint)>;

  OfflinePort(const PortTraits& traits, OnSent on_sent, OnMessage on_message = {});
  void start(PortHost& host) override;
  void stop() override;

  // Receives a frame now, unless the port's `accept` filter excludes it.
  void inject(const Frame& frame);
  Reception inject(const DiagnosticMessage& request);

 private:
  std::optional<DropReason> refusal(const Frame& frame) override;
  bool transmit(Backlog& backlog) override;
  Delivery send_message(const DiagnosticMessage& response) override;
  void finish_frame();

  bool (*can_carry_)(const Frame&);
  std::optional<IdSet> accept_;
  BusSettings bus_;
  Pacer pacer_;
  OnSent on_sent_;
  OnMessage on_message_;
  PortHost* host_ = nullptr;
  std::unique_ptr<Backlog> backlog_;
  std::unique_ptr<Timer> timer_;
  std::deque<Outgoing*> in_flight_;
};

}  // namespace canroute
