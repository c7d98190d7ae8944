// Lets `bridge` play a log without loss: holds the log while a destination is down or behind, and ends the gateway once
// the last frame has left. Forwarding thread, but for exit_status().
#pragma once

#include <set>

#include "config/bridge.h"
#include "gateway/gateway.h"
#include "transports/services.h"

namespace canroute {

class BridgePacer final : public PlayPacer {
 public:
  explicit BridgePacer(BridgePlayback playback) : playback_(std::move(playback)) {}

  // Before the gateway starts.
  void attach(Gateway& gateway, PortServices& services);
  bool may_play() override;
  bool may_end(const PortHost& host) override;
  // After the gateway has stopped.
  [[nodiscard]] int exit_status() const;

 private:
  [[nodiscard]] bool is_behind(PortState& port);
  void report_losses();

  BridgePlayback playback_;
  Gateway* gateway_ = nullptr;
  std::map<std::string, TimePoint> last_empty_;
  std::optional<TimePoint> down_since_;
  bool has_told_of_wait_ = false;
  std::set<const PortHost*> ended_;
  bool lost_frames_ = false;
};

}  // namespace canroute
