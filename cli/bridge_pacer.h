// Lets `canroute bridge` play a log without losing frames. It pauses playback while a destination is down or its
// transmit queue is filling, and stops the gateway once the last frame has been sent.
//
// Runs on the forwarding thread, except where a function says otherwise.
#pragma once

#include <set>

#include "config/bridge.h"
#include "gateway/gateway.h"
#include "transports/services.h"

namespace canroute {

class BridgePacer final : public PlayPacer {
 public:
  explicit BridgePacer(BridgePlayback playback) : playback_(std::move(playback)) {}

  // Call this before the gateway starts.
  void attach(Gateway& gateway, PortServices& services);
  bool may_play() override;
  bool may_end(const PortHost& host) override;
  // Call this after the gateway has stopped.
  [[nodiscard]] int exit_status() const;

 private:
  [[nodiscard]] bool is_behind(PortState& port);
  void report_losses();

  BridgePlayback playback_;
  Gateway* gateway_ = nullptr;
  std::map<std::string, TimePoint> last_empty_;
  std::optional<TimePoint> down_since_;
  bool has_logged_wait_ = false;
  std::set<const PortHost*> ended_;
  bool lost_frames_ = false;
};

}  // namespace canroute
