// Writes frames from a backlog to a CAN socket: into the chosen band of the qdisc, and through the port's detour if it
// has one. Forwarding thread; writing does not allocate.
#pragma once

#include <linux/can.h>
#include <sys/socket.h>

#include "transports/io/event_loop.h"
#include "transports/socketcan/band_chooser.h"
#include "transports/socketcan/interface_watch.h"

namespace canroute {

class CanWriter {
 public:
  static constexpr std::size_t kBatch = 32;

  // `state` must outlive the writer, and the port keeps it up to date.
  CanWriter(EventLoop& loop, const InterfaceState& state);

  void note_new_socket() { priority_ = 0; }
  void set_role(const KernelBusRole& role);
  [[nodiscard]] bool has_detour() const { return detour_.can_ifindex != 0; }

  // Starts a batch. The frames of one batch keep their order, unless the backlog is congested.
  void begin_batch() { batch_start_ = loop_.scheduler().now(); }
  // Writes up to `most` frames. Returns 0, ENODATA if the backlog is empty, or the errno with which the kernel refused
  // more frames for now.
  int write(Backlog& backlog, FlowControl& flow, std::size_t most);
  // For a busy link: writes the most urgent frame anyway, if it would overtake a frame that waits in the qdisc.
  void overtake(Backlog& backlog, FlowControl& flow);

  // The kernel does not mark the echo of a frame that went through the detour as ours. Returns true if `frame` is such
  // an echo. Each written frame matches only once.
  bool take_detoured(const Frame& frame) { return !detoured_.empty() && find_detoured(frame); }
  [[nodiscard]] std::size_t detoured() const { return detoured_.size(); }

 private:
  [[nodiscard]] bool has_bands() const {
    return state_.info.bands.high != 0 && state_.flow.echo == EchoTiming::kOnWire;
  }
  [[nodiscard]] Band band_for(const Outgoing& outgoing, const Backlog& backlog, const FlowControl& flow) const;
  int send(Backlog& backlog, FlowControl& flow, std::size_t count, Band band);
  bool find_detoured(const Frame& frame);

  EventLoop& loop_;
  const InterfaceState& state_;
  BandChooser bands_;
  int priority_ = 0;
  TimePoint batch_start_;
  sockaddr_can detour_{.can_family = AF_CAN};
  boost::circular_buffer<Frame> detoured_;
  std::array<Outgoing*, kBatch> taken_{};
  std::array<canfd_frame, kBatch> raw_{};
  std::array<iovec, kBatch> parts_{};
  std::array<mmsghdr, kBatch> messages_{};
};

}  // namespace canroute
