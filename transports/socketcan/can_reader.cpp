#include "transports/socketcan/can_reader.h"

namespace canroute {
namespace {

constexpr int kBatchesToEmpty = 512;  // Enough batches to empty a full socket.
constexpr int kBatchesPerTurn = 4;
constexpr Duration kOverflowCheckDelay = 50ms;
// The smallest receive buffer in use holds twice the frames that a fully loaded bus delivers in this time.
constexpr Duration kLateReadPeriod = 10ms;
// After this long without a frame, the timer stops and the next frame wakes the thread again.
constexpr Duration kIdleTimeout = 10s;

}  // namespace

void CanReader::open(int fd) {
  fd_ = fd;
  overflows_seen_ = 0;
  watch_.emplace(
      loop_, fd,
      [this] {
        read();
        if (may_read_late_) read_timer_.no_later_than(now() + kLateReadPeriod);
      },
      [this] { owner_.writable(); });
  read_at_ = now();
  if (may_read_late_) read_timer_.at(now());
}

void CanReader::close() {
  read_all();
  count_overflow();
  watch_.reset();
  reads_late_ = false;
  read_timer_.cancel();
  overflow_timer_.cancel();
}

Duration CanReader::stamp_of(int index) const {
  return ReceiveTimestamps::stamp_of(batch_.header(std::max(index, 0))).value_or(Duration::zero());
}

bool CanReader::receive() {
  const TimePoint before = now();
  const int count = batch_.receive(fd_, before);
  const bool has_failed = count < 0 && errno != EAGAIN;
  next_ = 0;
  count_ = std::max(count, 0);
  if (has_failed) owner_.read_failed();
  if (!has_failed && batch_.has_emptied_socket()) empty_at_ = before;
  if (count <= 0) return has_failed;
  if (batch_.was_full(count)) overflow_timer_.no_later_than(now() + kOverflowCheckDelay);
  stamps_.refresh(read_at_ = loop_.refresh_now());
  return true;
}

void CanReader::hand_over(int end) {
  is_handing_over_ = true;
  while (next_ < end) {
    const int index = next_++;
    owner_.take(batch_.bytes(index), batch_.header(index).msg_flags, stamps_.of(batch_.header(index)));
  }
  is_handing_over_ = false;
}

bool CanReader::read() {
  if (!watch_ || is_handing_over_ || (next_ == count_ && !receive())) return false;
  hand_over(count_);
  return true;
}

void CanReader::read_all() {
  for (int batches = 0; batches < kBatchesToEmpty && read();) ++batches;
}

// Frames that were received on different processors can be slightly out of timestamp order. So search from the end of
// the batch for the last frame to deliver.
void CanReader::catch_up(const ReadPosition& position) {
  if (!watch_ || is_handing_over_) return;
  for (int batches = 0; batches < kBatchesToEmpty; ++batches) {
    if (next_ == count_ && (empty_at_ >= position.read_at || !receive())) break;
    int end = count_;
    while (end > next_ && stamp_of(end - 1) > position.stamp) --end;
    hand_over(end);
    if (next_ == count_) continue;
    read_timer_.no_later_than(now() + (reads_late_ ? kLateReadPeriod : 0ms));
    break;
  }
  if (overflow_timer_.armed()) count_overflow();
}

// Queries the socket's drop counter. SO_RXQ_OVFL would report drops only with a later frame, and after a burst there
// may be no later frame.
void CanReader::count_overflow() {
  if (!watch_) return;
  const std::uint32_t dropped = socket_memory(fd_).dropped;
  if (dropped == overflows_seen_) return;
  owner_.overflowed(dropped - std::exchange(overflows_seen_, dropped));
  last_overflow_ = loop_.refresh_now();
}

void CanReader::set_may_read_late(bool may) {
  if (std::exchange(may_read_late_, may) == may || !watch_) return;
  read_at_ = now();
  may ? read_timer_.at(now()) : wake_up();
}

void CanReader::stop_reading_late() {
  reads_late_ = false;
  if (watch_) watch_->set_paused(false);
  read_all();
}

void CanReader::want_write() {
  if (watch_) watch_->want_write();
}

void CanReader::on_timer() {
  int batches = 0;
  while (batches < kBatchesPerTurn && read()) ++batches;
  reads_late_ = may_read_late_ && !owner_.is_sending() && now() - read_at_ < kIdleTimeout;
  if (watch_) watch_->set_paused(reads_late_);
  if (reads_late_) read_timer_.after(batches == kBatchesPerTurn ? 1us : kLateReadPeriod);
}

}  // namespace canroute
