// Implements a port's `batch` setting: delays sending briefly, so that more frames fit into one packet.
#pragma once

#include <utility>

#include "transports/port.h"

namespace canroute {

class Batcher {
 public:
  Batcher(Scheduler& scheduler, Duration delay, std::size_t full)
      : delay_(delay), full_(full), timer_(scheduler, [this] {
          due_ = true;
          backlog_->wake();
        }) {}

  // Whether the link should wait for more frames before sending. If so, the backlog is woken when the delay is over.
  bool should_wait(Backlog& backlog) {
    if (delay_ == Duration::zero()) return false;
    if (std::exchange(due_, false) || backlog.congested() || backlog.size() >= full_) {
      timer_.cancel();
      return false;
    }
    backlog_ = &backlog;
    if (!timer_.armed()) timer_.after(delay_);
    return true;
  }

  // Call this before the backlog is destroyed.
  void cancel() { timer_.cancel(); }

 private:
  Duration delay_;
  std::size_t full_;
  bool due_ = false;
  Backlog* backlog_ = nullptr;
  Timer timer_;
};

}  // namespace canroute
