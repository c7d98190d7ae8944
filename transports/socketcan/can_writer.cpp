#include "transports/socketcan/can_writer.h"

#include "transports/io/receive_batch.h"
#include "transports/socketcan/kernel_frame.h"

namespace canroute {

CanWriter::CanWriter(EventLoop& loop, const InterfaceState& state) : loop_(loop), state_(state) {
  for (std::size_t i = 0; i < kBatch; ++i) {
    parts_[i].iov_base = &raw_[i];
    messages_[i].msg_hdr.msg_iov = &parts_[i];
    messages_[i].msg_hdr.msg_iovlen = 1;
  }
}

void CanWriter::set_role(const KernelBusRole& role) {
  bands_.set_offloaded_keys(role.offloaded_keys);
  detour_.can_ifindex = role.detour;
  if (has_detour()) detoured_.set_capacity(EchoWindow::kMaxTracked);
  for (mmsghdr& message : messages_) {
    message.msg_hdr.msg_name = has_detour() ? &detour_ : nullptr;
    message.msg_hdr.msg_namelen = has_detour() ? sizeof detour_ : 0;
  }
}

Band CanWriter::band_for(const Outgoing& outgoing, const Backlog& backlog, const FlowControl& flow) const {
  const Band band = bands_.choose(outgoing, backlog, flow.in_flight(), batch_start_);
  return band == Band::kLow && state_.info.bands.low == 0 ? Band::kUsual : band;
}

int CanWriter::write(Backlog& backlog, FlowControl& flow, std::size_t most) {
  // The band is selected by a socket option, so frames that may need different bands are written one at a time.
  const bool chooses_band = has_bands() && (!flow.in_flight().empty() || bands_.shares_qdisc());
  most = chooses_band ? 1 : std::min(most, kBatch);
  std::size_t count = 0;
  while (count < most && (taken_[count] = backlog.take()) != nullptr) ++count;
  if (count == 0) return ENODATA;
  return send(backlog, flow, count, chooses_band ? band_for(*taken_[0], backlog, flow) : Band::kUsual);
}

void CanWriter::overtake(Backlog& backlog, FlowControl& flow) {
  if (!has_bands() || !flow.has_room_to_overtake()) return;
  const auto passes_another = [&](const Outgoing* outgoing) {
    if (outgoing == nullptr) return false;
    const Band band = band_for(*outgoing, backlog, flow);
    return std::ranges::any_of(flow.in_flight(), [band](const EchoWindow::Entry& entry) { return entry.band > band; });
  };
  // A frame counts against the socket's send buffer until the driver takes it. If that buffer is empty, all our frames
  // are already in the controller and cannot be overtaken.
  if (!passes_another(backlog.most_urgent()) || socket_memory(state_.socket->get()).unsent == 0) return;
  // take() can return a different frame than most_urgent() did, if that frame has just expired, so check again.
  taken_[0] = backlog.take();
  if (passes_another(taken_[0])) {
    send(backlog, flow, 1, band_for(*taken_[0], backlog, flow));
  } else if (taken_[0] != nullptr) {
    backlog.put_back(*taken_[0]);
  }
}

int CanWriter::send(Backlog& backlog, FlowControl& flow, std::size_t count, Band band) {
  const int fd = state_.socket->get();
  const int priority =
      band == Band::kUsual ? 0 : (band == Band::kHigh ? state_.info.bands.high : state_.info.bands.low);
  if (std::exchange(priority_, priority) != priority) set_option(fd, SOL_SOCKET, SO_PRIORITY, priority);
  for (std::size_t i = 0; i < count; ++i)
    parts_[i].iov_len = to_kernel(taken_[i]->frame, state_.flow.is_controller, raw_[i]);
  // For a single frame, send() saves the kernel two copies from user memory compared with sendmmsg().
  const int result = count == 1 && !has_detour()
                         ? (::send(fd, raw_.data(), parts_[0].iov_len, MSG_DONTWAIT) < 0 ? -1 : 1)
                         : sendmmsg(fd, messages_.data(), static_cast<unsigned>(count), MSG_DONTWAIT);
  const int error = result < 0 ? errno : 0;
  const auto written = static_cast<std::size_t>(std::max(result, 0));
  const TimePoint now = loop_.refresh_now();
  for (Outgoing* outgoing : std::span(taken_).first(written)) {
    if (has_bands()) bands_.note_written(outgoing->frame);
    if (has_detour()) detoured_.push_back(outgoing->frame);
    flow.written(*outgoing, now, band);
  }
  const bool refused_for_good = error == EINVAL || error == EMSGSIZE || error == EACCES;
  while (count > written + (refused_for_good ? 1 : 0)) backlog.put_back(*taken_[--count]);
  if (!refused_for_good) return error;
  backlog.dropped(*taken_[0], error == EACCES ? DropReason::kReadOnly : DropReason::kUnsupported);
  return 0;
}

bool CanWriter::find_detoured(const Frame& frame) {
  const auto found = std::ranges::find_if(detoured_, [&](const Frame& own) { return is_echo_of(frame, own); });
  if (found == detoured_.end()) return false;
  detoured_.rerase(found);
  return true;
}

}  // namespace canroute
