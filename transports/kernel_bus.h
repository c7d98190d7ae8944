// What the gateway needs of a port whose frames the kernel's can-gw can forward. Forwarding thread.
#pragma once

#include <optional>
#include <utility>

#include "can/frame.h"
#include "time/clock.h"

namespace canroute {

// Places a frame among those of other sockets. The default comes after every frame.
struct ReadPosition {
  Duration stamp = Duration::max();  // The kernel's own, since converting it blurs it by more than a job takes.
  TimePoint read_at = kNever;
};

class KernelBusObserver {
 public:
  virtual ~KernelBusObserver() = default;
  // Asked for each frame that no local socket has written. True if one of our jobs has, so that it is not routed.
  virtual bool claim(const Frame& frame, TimePoint when) = 0;
  virtual void interface_changed() = 0;
};

struct KernelBusRole {
  KernelBusObserver* observer = nullptr;
  bool may_read_late = false;  // Nothing waits for the port's frames, so it may read them in batches on a timer.
  int detour = 0;              // If not 0, the interface to write to; see KernelGateway::add_detour.
  // The lowest and highest arbitration keys that our jobs send here.
  std::optional<std::pair<std::uint32_t, std::uint32_t>> offloaded_keys;
};

class KernelBus {
 public:
  virtual ~KernelBus() = default;
  virtual void set_role(const KernelBusRole& role) = 0;
  // Of the interface that the port is reading; 0 if there is none.
  [[nodiscard]] virtual int interface_index() const = 0;
  // Whether a frame that did not take the detour is still in the kernel.
  [[nodiscard]] virtual bool has_direct_frames() const = 0;
  // Of the frame that the port is handing over.
  [[nodiscard]] virtual ReadPosition position() const = 0;
  // Hands over the frames that came before that position. Does nothing while the port is already handing one over.
  virtual void catch_up(const ReadPosition& position) = 0;
  // When the port last found that its socket had overflowed.
  [[nodiscard]] virtual TimePoint last_overflow() const = 0;
};

}  // namespace canroute
