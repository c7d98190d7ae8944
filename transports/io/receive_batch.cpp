#include "transports/io/receive_batch.h"

#include <linux/sock_diag.h>

#include <cstring>
#include <utility>

#include "transports/io/descriptor.h"

namespace canroute {

void ReceiveTimestamps::enable(int fd) { set_option(fd, SOL_SOCKET, SO_TIMESTAMPNS, 1); }

void ReceiveTimestamps::refresh(TimePoint now, Duration offset) {
  constexpr Duration kSmallestStep = 1ms;
  now_ = now;
  if (std::chrono::abs(offset - offset_) >= kSmallestStep) {
    // If the thread is preempted between reading the two clocks, that looks like a small step. Such a small step must
    // not overwrite the offset saved at a large step.
    if (!offset_before_step_ ||
        std::chrono::abs(offset - offset_) > std::chrono::abs(offset_ - *offset_before_step_) / 8)
      offset_before_step_ = offset_;
    step_noticed_ = now;
  }
  offset_ = offset;
}

TimePoint ReceiveTimestamps::of(Duration stamp) {
  constexpr Duration kClockNoise = 1ms;
  TimePoint time(stamp - offset_);
  if (offset_before_step_) {
    const TimePoint before_step(stamp - *offset_before_step_);
    if (time >= step_noticed_ && time <= now_ + kClockNoise) {
      offset_before_step_.reset();  // Every message from before the step has now been read.
    } else if (before_step <= step_noticed_ + kClockNoise && (before_step > time || time > now_ + kClockNoise)) {
      time = before_step;
    }
  }
  return time > now_ || now_ - time > 1h ? now_ : time;
}

TimePoint ReceiveTimestamps::of(const msghdr& message) {
  const auto stamp = stamp_of(message);
  return stamp ? of(*stamp) : now_;
}

std::optional<Duration> ReceiveTimestamps::stamp_of(const msghdr& message) {
  const cmsghdr* control = CMSG_FIRSTHDR(&message);
  if (control == nullptr || control->cmsg_level != SOL_SOCKET || control->cmsg_type != SCM_TIMESTAMPNS)
    return std::nullopt;
  timespec stamp{};
  std::memcpy(&stamp, CMSG_DATA(control), sizeof stamp);
  return std::chrono::seconds(stamp.tv_sec) + Duration(stamp.tv_nsec);
}

ReceiveBatch::ReceiveBatch(std::size_t count, std::size_t size, bool with_senders)
    : size_(size),
      with_senders_(with_senders),
      used_(count),
      bytes_(new std::uint8_t[count * size]),
      slots_(count),
      headers_(count) {}

int ReceiveBatch::receive(int fd, TimePoint now) {
  constexpr Duration kIdleTime = 500us;
  // A long turn of a busy loop also looks like an idle period, so ask for a full batch now and then.
  constexpr unsigned kFullBatchEvery = 8;
  const bool is_quiet = now - std::exchange(last_receive_, now) > kIdleTime && used_ <= 1;
  asked_ = is_quiet && ++quiet_reads_ % kFullBatchEvery != 0 ? 1 : headers_.size();
  for (std::size_t i = 0; i < used_; ++i) {
    Slot& slot = slots_[i];
    slot.part = {&bytes_[i * size_], size_};
    msghdr& header = headers_[i].msg_hdr;
    header.msg_name = with_senders_ ? &slot.sender : nullptr;
    header.msg_namelen = with_senders_ ? sizeof slot.sender : 0;
    header.msg_iov = &slot.part;
    header.msg_iovlen = 1;
    header.msg_control = &slot.control;
    header.msg_controllen = sizeof slot.control;
  }
  const int received = recvmmsg(fd, headers_.data(), static_cast<unsigned>(asked_), MSG_DONTWAIT | MSG_TRUNC, nullptr);
  used_ = static_cast<std::size_t>(std::max(received, 0));
  return received;
}

void enlarge_receive_buffer(int fd) {
  constexpr int kBytes = 4 << 20;  // Several thousand frames. The kernel allocates the memory only as needed.
  if (!set_option(fd, SOL_SOCKET, SO_RCVBUFFORCE, kBytes)) set_option(fd, SOL_SOCKET, SO_RCVBUF, kBytes);
}

SocketMemory socket_memory(int fd) {
  std::array<std::uint32_t, SK_MEMINFO_VARS> values{};
  get_option(fd, SOL_SOCKET, SO_MEMINFO, values);
  return {values[SK_MEMINFO_WMEM_ALLOC], values[SK_MEMINFO_DROPS]};
}

}  // namespace canroute
