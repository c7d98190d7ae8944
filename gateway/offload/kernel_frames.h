// Recognises and counts the frames that can-gw jobs send to one port. Forwarding thread. Allocates only when it is
// constructed, when its sources are set, and the few times that an overload makes its list of expected frames grow.
//
// The kernel does not mark a frame that a job has sent: our socket receives this "echo" as if another node had sent it.
// So an offloaded route still runs its rules on each frame from its source port, and records the result here as
// expected instead of queueing it. A received frame that equals an expected frame is taken to be the echo. It counts as
// sent, and is not routed.
#pragma once

#include <boost/circular_buffer.hpp>

#include "gateway/egress_queue.h"
#include "transports/kernel_bus.h"

namespace canroute {

class PortState;

// A leg is the path of an offloaded route from one source port to one destination port. This says who forwards on it.
struct Leg {
  // kUncertain: jobs are being added or removed, so only an echo shows whether the kernel has forwarded a frame.
  enum class Forwarder : std::uint8_t { kGateway, kUncertain, kKernel };
  Forwarder forwarder = Forwarder::kGateway;
  // The interface indexes that the jobs were made for. The kernel deletes the jobs if either interface disappears.
  int from_index = 0;
  int to_index = 0;
};

class KernelFrames final : public KernelBusObserver {
 public:
  // A frame that a full qdisc has refused stays in the list until a later frame is echoed. So under overload, the list
  // holds everything that the sources deliver while one frame passes through the qdisc.
  static constexpr std::size_t kUsualExpected = 1024;
  static constexpr std::size_t kMaxExpected = 32768;

  // A port whose jobs send to this port, and the ids that those jobs send.
  struct Source {
    KernelBus* bus = nullptr;
    IdSet ids;
  };

  KernelFrames(PortState& port, KernelBus& bus);

  [[nodiscard]] KernelBus& bus() const { return bus_; }
  void set_sources(std::vector<Source> sources) { sources_ = std::move(sources); }
  // Records a frame that the kernel should send. `source` is the bus that the frame came from. If `is_uncertain` is set
  // and no echo arrives, the gateway sends the frame itself.
  void expect(const Frame& frame, TimePoint received, const Handling& handling, const KernelBus& source,
              bool is_uncertain);
  // Reads the pending echoes, and counts the frames that are still expected as dropped.
  void stop();
  // The port that this port replaces may have left frames in the kernel's transmit queue.
  void inherit(KernelFrames& predecessor) { stuck_frames_ = std::move(predecessor.stuck_frames_); }

  bool claim(const Frame& frame, TimePoint when) override;
  void interface_changed() override;

 private:
  struct Expected : Queued {
    std::uint64_t hash = 0;
    std::optional<DropReason> refusal;  // Set if the port itself would have refused the frame.
    bool is_uncertain = false;
    bool is_done = false;
  };

  [[nodiscard]] TimePoint now() const;
  [[nodiscard]] Duration echo_time() const;
  void make_room();
  bool take_expected(std::uint64_t hash, TimePoint when);
  void give_up(Expected& expected, bool was_overtaken);
  void pop_finished();
  void check();

  PortState& port_;
  KernelBus& bus_;
  std::vector<Source> sources_;
  boost::circular_buffer<Expected> expected_{kUsualExpected};
  // The reception time of the newest frame that has been echoed: the current value, and the value at the last check().
  TimePoint newest_echoed_ = TimePoint::min();
  TimePoint overtaken_before_ = TimePoint::min();
  TimePoint last_echo_at_ = TimePoint::min();
  // The hashes of frames that were counted as dropped, but may still be sent once another node acknowledges them.
  std::vector<std::uint64_t> stuck_frames_;
  TimePoint forget_stuck_frames_at_ = kNever;
  Timer timer_;
};

}  // namespace canroute
