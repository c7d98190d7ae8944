// Chooses the qdisc band for each frame, so that an urgent frame overtakes those that still wait in the kernel. Owns no
// socket, and does not allocate.
//
// There is only one band above the usual one. If every frame that beats a waiting one went there, it would soon hold
// the whole window, and nothing could overtake any more. So it is kept for the most urgent part of the recent traffic.
#pragma once

#include "transports/kernel_bus.h"
#include "transports/socketcan/echo_window.h"

namespace canroute {

class BandChooser {
 public:
  // A frame in the kernel cannot expire, so after this many have passed it, it keeps its place.
  static constexpr std::uint8_t kMostPassing = 4;
  using InFlight = std::span<const EchoWindow::Entry>;

  // The kernel's jobs send in the usual band. Our frames go above or below it if they win or lose against all of those.
  void set_offloaded_keys(const decltype(KernelBusRole::offloaded_keys)& keys) { offloaded_keys_ = keys; }
  [[nodiscard]] bool shares_qdisc() const { return offloaded_keys_.has_value(); }

  // Frames that were written at `batch_start` or later are not overtaken: they have not had to wait.
  [[nodiscard]] Band choose(const Outgoing& outgoing, const Backlog& backlog, InFlight in_flight,
                            TimePoint batch_start) const;
  void note_written(const Frame& frame) { recent_keys_[written_++ % recent_keys_.size()] = arbitration_key(frame); }

 private:
  [[nodiscard]] Band usual_band(std::uint32_t key) const;
  [[nodiscard]] bool is_urgent(std::uint32_t key) const;

  std::array<std::uint32_t, 64> recent_keys_{};
  std::uint64_t written_ = 0;
  decltype(KernelBusRole::offloaded_keys) offloaded_keys_;
};

}  // namespace canroute
