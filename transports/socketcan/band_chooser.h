// Chooses the qdisc band (priority queue) for each frame, so that an urgent frame overtakes the frames that still wait
// in the kernel. Owns no socket, and does not allocate.
//
// There is only one band above the usual band. If every frame with a lower id than some waiting frame went there, soon
// all frames in flight would be in the high band, and nothing could overtake any more. So the high band is reserved for
// the most urgent ids of the recent traffic.
#pragma once

#include "transports/kernel_bus.h"
#include "transports/socketcan/echo_window.h"

namespace canroute {

class BandChooser {
 public:
  // How often a frame may be overtaken in the qdisc. A frame in the kernel cannot expire, so its wait must be bounded.
  static constexpr std::uint8_t kMaxTimesOvertaken = 4;
  using InFlight = std::span<const EchoWindow::Entry>;

  // can-gw jobs send their frames in the usual band. One of our frames gets the high band if it wins arbitration
  // against all offloaded ids, and the low band if it loses against all of them.
  void set_offloaded_keys(const decltype(KernelBusRole::offloaded_keys)& keys) { offloaded_keys_ = keys; }
  [[nodiscard]] bool shares_qdisc() const { return offloaded_keys_.has_value(); }

  // Frames that were written at or after `batch_start` are not overtaken. They have not had to wait, so they keep their
  // order.
  [[nodiscard]] Band choose(const Outgoing& outgoing, const Backlog& backlog, InFlight in_flight,
                            TimePoint batch_start) const;
  void note_written(const Frame& frame) {
    recent_keys_[static_cast<std::size_t>(written_++) % recent_keys_.size()] = arbitration_key(frame);
  }

 private:
  [[nodiscard]] Band usual_band(std::uint32_t key) const;
  [[nodiscard]] bool is_urgent(std::uint32_t key) const;

  std::array<std::uint32_t, 64> recent_keys_{};
  std::uint64_t written_ = 0;
  decltype(KernelBusRole::offloaded_keys) offloaded_keys_;
};

}  // namespace canroute
