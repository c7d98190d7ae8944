// The frames that the kernel's jobs send to one port. Forwarding thread; allocates only when it is made or wired.
//
// The kernel does not mark such a frame: it comes back to us as if another node had sent it. So an offloaded route
// still runs its rules on each frame that we read from its source, and leaves the result here instead of in the queue.
// A frame on this port that equals one of these results is the kernel's. It counts as sent, and is not routed.
#pragma once

#include <boost/circular_buffer.hpp>

#include "gateway/egress_queue.h"
#include "transports/kernel_bus.h"

namespace canroute {

class PortState;

// Who forwards the frames of an offloaded route from one of its ports to another.
struct Leg {
  // While jobs are added or removed, only the echo can tell whether the kernel has taken a frame.
  enum class Forwarder : std::uint8_t { kGateway, kUncertain, kKernel };
  Forwarder forwarder = Forwarder::kGateway;
  // The interfaces that the jobs were made for. The kernel removes the jobs together with either.
  int from_index = 0;
  int to_index = 0;
};

class KernelFrames final : public KernelBusObserver {
 public:
  static constexpr std::size_t kMostExpected = 1024;

  // A port whose jobs send here, and the ids that they send.
  struct Source {
    KernelBus* bus = nullptr;
    IdSet ids;
  };

  KernelFrames(PortState& port, KernelBus& bus);

  [[nodiscard]] KernelBus& bus() const { return bus_; }
  void set_sources(std::vector<Source> sources) { sources_ = std::move(sources); }
  // `source` is the port that the frame came from. If it `is_uncertain` and no echo comes, the port sends it itself.
  void expect(const Frame& frame, TimePoint received, const Handling& handling, const KernelBus& source,
              bool is_uncertain);
  // Counts all that is still expected.
  void stop();
  // The port that this one replaces may have left frames in the kernel.
  void inherit(KernelFrames& predecessor) { trapped_ = std::move(predecessor.trapped_); }

  bool claim(const Frame& frame, TimePoint when) override;
  void interface_changed() override;

 private:
  struct Expected : Queued {
    std::uint64_t print = 0;
    std::optional<DropReason> refusal;  // Why we would not have sent it ourselves.
    bool is_uncertain = false;
    bool is_done = false;
  };

  [[nodiscard]] TimePoint now() const;
  [[nodiscard]] Duration echo_time() const;
  bool take_expected(std::uint64_t print, TimePoint when);
  void give_up(Expected& expected, bool was_overtaken);
  void drop_those_done();
  void check();

  PortState& port_;
  KernelBus& bus_;
  std::vector<Source> sources_;
  boost::circular_buffer<Expected> expected_{kMostExpected};
  // When the youngest frame that has been echoed came in: by now, and as of the last check().
  TimePoint newest_echoed_ = TimePoint::min();
  TimePoint overtaken_before_ = TimePoint::min();
  // Frames that have been counted as lost, but may yet leave when another node acknowledges them.
  std::vector<std::uint64_t> trapped_;
  TimePoint forget_trapped_at_ = kNever;
  Timer timer_;
};

}  // namespace canroute
