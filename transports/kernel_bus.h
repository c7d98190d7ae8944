// The interface between offloading and a port whose frames the kernel's can-gw can forward. Forwarding thread.
#pragma once

#include <optional>
#include <utility>

#include "can/frame.h"
#include "time/clock.h"

namespace canroute {

// When a frame was received, for ordering it against the frames of other sockets. The default is later than every
// frame.
struct ReadPosition {
  // The kernel's raw timestamp. Converting it to the steady clock would add more error than a can-gw job takes to run.
  Duration stamp = Duration::max();
  TimePoint read_at = kNever;
};

class KernelBusObserver {
 public:
  virtual ~KernelBusObserver() = default;
  // Called for each received frame that no local socket has written. Returns true if one of our can-gw jobs sent the
  // frame, which the port must then not route.
  virtual bool claim(const Frame& frame, TimePoint when) = 0;
  virtual void interface_changed() = 0;
};

// How offloading affects one port.
struct KernelBusRole {
  KernelBusObserver* observer = nullptr;
  // No route needs the port's frames promptly, so the port may read them in batches on a timer.
  bool may_read_late = false;
  int detour = 0;  // If not 0, the index of the vcan to write to instead; see KernelGateway::add_detour.
  // The lowest and highest arbitration keys of the frames that our can-gw jobs send to this interface.
  std::optional<std::pair<std::uint32_t, std::uint32_t>> offloaded_keys;
};

class KernelBus {
 public:
  virtual ~KernelBus() = default;
  virtual void set_role(const KernelBusRole& role) = 0;
  // The index of the interface that the port is reading; 0 if there is none.
  [[nodiscard]] virtual int interface_index() const = 0;
  // Whether a frame that was written directly to the interface, and not through the detour, is still in flight.
  [[nodiscard]] virtual bool has_direct_frames() const = 0;
  // The position of the frame that the port is currently delivering.
  [[nodiscard]] virtual ReadPosition position() const = 0;
  // Reads and delivers the frames that were received before `position`. Does nothing if called while the port is
  // delivering a frame.
  virtual void catch_up(const ReadPosition& position) = 0;
  // When the port last found that its socket had overflowed.
  [[nodiscard]] virtual TimePoint last_overflow() const = 0;
};

}  // namespace canroute
