// Reads a CAN socket in batches, and counts receive buffer overflows. Forwarding thread; reading does not allocate.
//
// Normally each frame wakes the thread. The kernel does that wake-up before it runs any can-gw job, and the wake-up
// takes several times as long as the job, so it would delay offloaded frames. Therefore, while nothing needs the port's
// frames promptly, the reader takes its socket out of the event loop and reads on a timer. This is called reading late.
#pragma once

#include <linux/can.h>

#include "transports/io/event_loop.h"
#include "transports/io/receive_batch.h"
#include "transports/kernel_bus.h"

namespace canroute {

class CanReader {
 public:
  static constexpr std::size_t kBatch = 32;

  class Owner {
   public:
    virtual ~Owner() = default;
    // `flags` are those of recvmsg.
    virtual void take(Bytes frame, int flags, TimePoint when) = 0;
    virtual void read_failed() = 0;
    virtual void overflowed(std::uint32_t frames) = 0;
    virtual void writable() = 0;
    // Whether the port has frames that wait to be written or echoed.
    [[nodiscard]] virtual bool is_sending() const = 0;
  };

  CanReader(EventLoop& loop, Owner& owner) : loop_(loop), owner_(owner) {}

  [[nodiscard]] bool is_open() const { return watch_.has_value(); }
  void open(int fd);
  // Delivers the frames that are still in the socket, and stops reading.
  void close();

  // Delivers one batch of frames to the owner. Returns whether the socket may hold more.
  bool read();
  void read_all();
  // See KernelBus.
  void catch_up(const ReadPosition& position);
  [[nodiscard]] ReadPosition position() const { return {stamp_of(next_ - 1), read_at_}; }
  [[nodiscard]] TimePoint last_overflow() const { return last_overflow_; }

  void set_may_read_late(bool may);
  // Stops reading late. Call this before a write: pacing must know what has been on the bus, and the echo must be read
  // promptly.
  void wake_up() {
    if (reads_late_) stop_reading_late();
  }
  void want_write();

 private:
  [[nodiscard]] TimePoint now() const { return loop_.scheduler().now(); }
  [[nodiscard]] Duration stamp_of(int index) const;
  bool receive();
  void hand_over(int end);
  void count_overflow();
  void stop_reading_late();
  void on_timer();

  EventLoop& loop_;
  Owner& owner_;
  int fd_ = -1;
  std::optional<Watch> watch_;
  ReceiveTimestamps stamps_;
  ReceiveBatch batch_{kBatch, CANFD_MTU, false};
  int next_ = 0;  // The frames of the batch from this index up to `count_` have not been delivered yet.
  int count_ = 0;
  bool is_handing_over_ = false;
  TimePoint read_at_;
  TimePoint empty_at_;
  std::uint32_t overflows_seen_ = 0;
  TimePoint last_overflow_ = TimePoint::min();
  bool may_read_late_ = false;
  bool reads_late_ = false;
  Timer read_timer_{loop_.scheduler(), [this] { on_timer(); }};
  Timer overflow_timer_{loop_.scheduler(), [this] { count_overflow(); }};
};

}  // namespace canroute
