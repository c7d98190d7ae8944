// Passes copies of received, sent and dropped frames from the forwarding thread to the control thread, for /api/frames.
// It uses a lock-free ring buffer. When the reader falls behind, copies are skipped and counted, and forwarding is not
// affected.
#pragma once

#include <atomic>
#include <boost/lockfree/spsc_queue.hpp>

#include "gateway/frame_tap.h"
#include "gateway/plan.h"

namespace canroute {

class FrameFeed final : public FrameTap {
 public:
  struct Entry {
    std::array<char, kMaxNameSize + 1> port{};
    Sighting sighting = Sighting::kReceived;
    Frame frame;
    TimePoint when;
    std::string_view reason;
    DropOrigin stopper;
  };

  void observe(std::string_view port, Sighting sighting, const Frame& frame, TimePoint when,
               std::string_view reason) override {
    push(port, {{}, sighting, frame, when, reason});
  }
  void observe_stop(std::string_view port, const Frame& frame, TimePoint when, std::string_view reason,
                    const DropOrigin& stopper) override {
    push(port, {{}, Sighting::kDropped, frame, when, reason, stopper});
  }

  // Control thread. Calls `visit` for each entry, and returns how many entries were skipped since the last call.
  template <typename Visit>
  std::size_t drain(Visit visit) {
    ring_.consume_all(visit);
    return missed_.exchange(0, std::memory_order_relaxed);
  }

 private:
  void push(std::string_view port, Entry entry) {
    port.copy(entry.port.data(), kMaxNameSize);
    if (!ring_.push(entry)) missed_.fetch_add(1, std::memory_order_relaxed);
  }

  boost::lockfree::spsc_queue<Entry> ring_{16384};
  std::atomic<std::size_t> missed_{0};
};

}  // namespace canroute
