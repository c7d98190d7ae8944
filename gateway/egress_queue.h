// The transmit queue of one link. It takes the time as an argument, and allocates only in its constructor.
//
// The queue is a plain FIFO, at O(1) per frame, until congest() reports that the link could not take every frame. From
// then until the queue is empty, frames leave in arbitration order, at O(log n) per frame.
//
// The frames of a multi-frame message are dropped together or not at all. Once the link has taken the first frame, the
// rest are exempt from `max_age` and the size limit, as long as the link keeps sending and kMessageAllowance is not
// used up.
#pragma once

#include <functional>
#include <memory>

#include "gateway/latency.h"
#include "gateway/plan.h"
#include "transports/port.h"

namespace canroute {

// Says which message a frame belongs to.
struct MessagePart {
  // kReply: part of a session in the opposite direction that is already under way, so it is protected like the rest of
  // a started message.
  //
  // kFirstOfTransfer: starts an ISO-TP transfer, which tracks its own frames and timeouts. Its frames never expire, and
  // never overtake more urgent frames.
  enum class Place : std::uint8_t { kFirst, kLater, kReply, kFirstOfTransfer };
  std::uint64_t serial = 0;
  TaggedId id = 0;  // The message's id, for `latest`.
  Place place = Place::kFirst;
};

// How the rule that passed a frame wants it queued and measured.
struct Handling {
  std::uint32_t order_group = 0;    // Frames of one group leave in arrival order. 0 for none.
  std::uint32_t latest_stream = 0;  // A frame replaces a queued frame with the same stream and id. 0 for none.
  Duration deadline{};
  Latency* latency = nullptr;
  const MessagePart* part = nullptr;  // Only read during push().
};

struct Queued : Outgoing {
  Handling handling;
};

class EgressQueue {
 public:
  // A batch of frames may exceed the queue's size by this many before the queue counts as congested.
  static constexpr std::size_t kBatchAllowance = 256;
  // The remaining frames of started messages may exceed the queue's size by this many.
  static constexpr std::size_t kMessageAllowance = 2048;
  using OnDrop = std::function<void(const Queued&, DropReason)>;

  EgressQueue(QueueSettings settings, OnDrop on_drop);
  ~EgressQueue();

  void push(const Frame& frame, TimePoint received, const Handling& handling);
  void congest();
  // Marks the queue as congested, and returns the frame that would win arbitration. Null if the queue is empty.
  const Queued* most_urgent();
  // Removes and returns the next frame that has not expired, or null. The pointer stays valid until it is passed to
  // sent(), lost() or put_back().
  Queued* take(TimePoint now);
  void sent(Queued& queued, TimePoint when);
  // The link has dropped the frame. The rest of its message is dropped too.
  void lost(Queued& queued, DropReason reason);
  void put_back(Queued& queued);

  // No more frames of this message will be pushed. An incomplete message is dropped, unless sending has started.
  void end_message(std::uint64_t serial, bool is_whole);
  // Ends the message, and drops those of its frames that the link has not taken.
  void abandon_message(std::uint64_t serial);
  // Whether any frame of the message is still queued, or taken by the link and not yet reported sent or lost.
  [[nodiscard]] bool holds_message(std::uint64_t serial) const;
  // The number of such frames. Empty if this queue does not know the message, or has dropped it.
  [[nodiscard]] std::optional<std::size_t> frames_of_message(std::uint64_t serial) const;

  void expire(TimePoint now);
  [[nodiscard]] TimePoint next_expiry() const;
  void clear(DropReason reason);

  [[nodiscard]] std::size_t size() const { return size_; }
  [[nodiscard]] bool congested() const { return congested_ && size_ > 0; }

 private:
  struct Entry;
  struct QueuedMessage;
  struct Lists;
  inline Entry& new_entry(const Frame& frame, TimePoint received, const Handling& handling);
  void grow();
  inline void enqueue(Entry& entry);
  void push_part(const Frame& frame, TimePoint received, const Handling& handling);
  Queued* take_slow_path(TimePoint now);
  void release(Entry& entry);
  void index(Entry& entry);
  void index_new_entry(Entry& entry);
  void unlink(Entry& entry);
  void drop(Entry& entry, DropReason reason);
  void drop_with_message(Entry& entry, DropReason reason);
  void trim();

  // In egress_queue_messages.cpp.
  QueuedMessage* message_for(const Frame& frame, TimePoint received, const Handling& handling);
  QueuedMessage* open_queued_message(const Handling& handling);
  void supersede(const Handling& handling);
  void note_taken(QueuedMessage& message, TimePoint now);
  void note_put_back(Entry& entry);
  Entry* starved_entry(TimePoint now);
  bool postpone_expiry(Entry& entry, TimePoint now);
  void drop_queued_message(QueuedMessage& message, DropReason reason);
  void detach_from_message(Entry& entry);
  void release_queued_message(QueuedMessage& message);

  QueueSettings settings_;
  OnDrop on_drop_;
  std::unique_ptr<Lists> lists_;
  std::size_t size_ = 0;
  std::uint64_t next_serial_ = 0;
  TimePoint last_sent_ = TimePoint::min();
  bool congested_ = false;
  bool took_starved_ = false;
};

}  // namespace canroute
