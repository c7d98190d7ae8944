// The frames that wait for one link. Takes time as an argument, and allocates only when it is made.
//
// It is a plain FIFO, at O(1) a frame, until congest() says that the link has left frames waiting. From then until it
// is empty it is ordered by arbitration, at O(log n) a frame.
#pragma once

#include <functional>
#include <memory>

#include "gateway/latency.h"
#include "gateway/plan.h"
#include "transports/port.h"

namespace canroute {

// How the rule that passed a frame wants it queued and measured.
struct Handling {
  std::uint32_t order_group = 0;    // Frames of one group leave in the order they came. 0 for none.
  std::uint32_t latest_stream = 0;  // A frame replaces the waiting one of its stream and id. 0 for none.
  Duration deadline{};
  Latency* latency = nullptr;
};

struct Queued : Outgoing {
  Handling handling;
};

class EgressQueue {
 public:
  // A batch may exceed the queue's size by this much before it counts as congestion.
  static constexpr std::size_t kBatchAllowance = 256;
  using OnDrop = std::function<void(const Queued&, DropReason)>;

  EgressQueue(QueueSettings settings, OnDrop on_drop);
  ~EgressQueue();

  void push(const Frame& frame, TimePoint received, const Handling& handling);
  void congest();
  // The next frame that is not too old, or null. It keeps its memory until it is released or put back.
  Queued* take(TimePoint now);
  void release(Queued& queued);
  void put_back(Queued& queued);

  void expire(TimePoint now);
  [[nodiscard]] TimePoint next_expiry() const;
  void clear(DropReason reason);

  [[nodiscard]] std::size_t size() const { return size_; }
  [[nodiscard]] bool congested() const { return congested_ && size_ > 0; }

 private:
  struct Entry;
  struct Lists;
  void index(Entry& entry);
  void index_newcomer(Entry& entry);
  void unlink(Entry& entry);
  void drop(Entry& entry, DropReason reason);
  void trim();

  QueueSettings settings_;
  OnDrop on_drop_;
  std::unique_ptr<Lists> lists_;
  std::size_t size_ = 0;
  std::uint64_t next_serial_ = 0;
  bool congested_ = false;
};

}  // namespace canroute
