#include "cli/bridge_pacer.h"

#include <fmt/core.h>
#include <unistd.h>

#include <csignal>

#include "cli/commands.h"
#include "text/text.h"

namespace canroute {

void BridgePacer::attach(Gateway& gateway, PortServices& services) {
  gateway_ = &gateway;
  services.play_pacer = this;
}

// Whether playback must pause for this port. Pausing early keeps the transmit queue so short that no frame expires or
// is dropped from it.
bool BridgePacer::is_behind(PortState& port) {
  constexpr std::uint64_t kMaxQueuedFrames = 256;
  const QueueSettings& queue = port.plan().queue;
  const std::uint64_t waiting = port.counters().waiting;
  if (waiting >= std::clamp<std::uint64_t>(queue.size / 2, 1, kMaxQueuedFrames)) return true;
  const auto& bus = port.plan().traits().bus;
  if (!bus) return false;
  // On a bus, urgent frames overtake the others. A frame can therefore expire even in a short queue, unless the queue
  // empties regularly.
  const TimePoint now = gateway_->scheduler().now();
  TimePoint& last_empty = last_empty_.try_emplace(port.plan().name, now).first->second;
  if (waiting <= bus->in_flight) last_empty = now;
  if (now - last_empty > queue.max_age / 4) return true;
  constexpr double kLongestFrameBits = 750;
  const BitRates& rates = port.condition().rates.known() ? port.condition().rates : bus->rates;
  if (!rates.known()) return false;
  const std::chrono::duration<double> work(static_cast<double>(waiting) * kLongestFrameBits / rates.nominal);
  return work > queue.max_age / 2;
}

bool BridgePacer::may_play() {
  constexpr Duration kWaitBeforeLogging = 1s;
  const PortState* down = nullptr;
  const PortState* without_client = nullptr;
  bool any_up = false;
  for (const std::string& name : playback_.destinations) {
    PortState* port = gateway_->find_port(name);
    if (port == nullptr) return false;
    if (port->is_up() && is_behind(*port)) return false;
    any_up = any_up || port->is_up();
    if (!port->is_up()) (port->plan().traits().waits_for_peers ? without_client : down) = port;
  }
  // A listening port may never get a client, so wait for a client only if no other destination is up.
  if (down == nullptr && !any_up) down = without_client;
  if (down == nullptr) {
    down_since_.reset();
    has_logged_wait_ = false;
    return true;
  }
  const TimePoint now = gateway_->scheduler().now();
  if (!down_since_) down_since_ = now;
  if (now - *down_since_ > kWaitBeforeLogging && !std::exchange(has_logged_wait_, true))
    gateway_->journal().info(fmt::format("the log waits until {} is up", down->plan().name));
  return false;
}

bool BridgePacer::may_end(const PortHost& host) {
  if (!playback_.has_only_logs) return true;
  if (gateway_->waiting() > 0) return false;
  ended_.insert(&host);
  if (ended_.size() < playback_.logs) return true;
  report_losses();
  kill(getpid(), SIGTERM);  // SIGTERM is the gateway's only shutdown path.
  return true;
}

void BridgePacer::report_losses() {
  for (const std::string& name : playback_.destinations) {
    const PortState* port = gateway_->find_port(name);
    if (port == nullptr) continue;
    const PortCounters& counters = port->counters();
    std::string text = fmt::format("{}: sent {}", name, counted(counters.sent, "frame"));
    bool lost = false;
    for (std::size_t i = 0; i < kDropReasonNames.size(); ++i) {
      const auto reason = static_cast<DropReason>(i);
      if (counters.dropped[i] == 0 || is_on_the_way_in(reason)) continue;
      text += fmt::format(", {} {}", counters.dropped[i], kDropReasonNames[i]);
      const bool had_no_client =
          reason == DropReason::kPortDown && port->plan().traits().waits_for_peers && playback_.destinations.size() > 1;
      lost = lost || (reason != DropReason::kUnwanted && !had_no_client);
    }
    gateway_->journal().write(lost ? Severity::kError : Severity::kInfo, text);
    lost_frames_ = lost_frames_ || lost;
  }
}

int BridgePacer::exit_status() const { return lost_frames_ ? kExitFailure : 0; }

}  // namespace canroute
