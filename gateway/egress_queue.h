// The frames that wait for one link. Takes time as an argument, and allocates only when it is made.
//
// It is a plain FIFO, at O(1) a frame, until congest() says that the link has left frames waiting. From then until it
// is empty it is ordered by arbitration, at O(log n) a frame.
//
// The frames of a message are dropped together or not at all. Once the first has been taken, the others stay whatever
// their age and number, for as long as the link sends anything and the allowance lasts.
#pragma once

#include <functional>
#include <memory>

#include "gateway/latency.h"
#include "gateway/plan.h"
#include "transports/port.h"

namespace canroute {

// Says which message a frame belongs to.
struct MessagePart {
  // A reply belongs to a session that runs the other way, which has begun, and so is kept like the rest of a message.
  // A transfer watches its own frames and time-outs. Its frames never expire, and never go ahead of more urgent ones.
  enum class Place : std::uint8_t { kFirst, kLater, kReply, kFirstOfTransfer };
  std::uint64_t serial = 0;
  TaggedId id = 0;  // Of the message, for `latest`.
  Place place = Place::kFirst;
};

// How the rule that passed a frame wants it queued and measured.
struct Handling {
  std::uint32_t order_group = 0;    // Frames of one group leave in the order they came. 0 for none.
  std::uint32_t latest_stream = 0;  // A frame replaces the waiting one of its stream and id. 0 for none.
  Duration deadline{};
  Latency* latency = nullptr;
  const MessagePart* part = nullptr;  // Read only while the frame is pushed.
};

struct Queued : Outgoing {
  Handling handling;
};

class EgressQueue {
 public:
  // A batch may exceed the queue's size by this much before it counts as congestion.
  static constexpr std::size_t kBatchAllowance = 256;
  // The rest of messages that have begun to leave may exceed it by this much.
  static constexpr std::size_t kMessageAllowance = 2048;
  using OnDrop = std::function<void(const Queued&, DropReason)>;

  EgressQueue(QueueSettings settings, OnDrop on_drop);
  ~EgressQueue();

  void push(const Frame& frame, TimePoint received, const Handling& handling);
  void congest();
  // Congests the queue, and shows the frame that then comes first. Null if there is none.
  const Queued* most_urgent();
  // The next frame that is not too old, or null. It keeps its memory until one of the next three is called.
  Queued* take(TimePoint now);
  void sent(Queued& queued, TimePoint when);
  // The link has dropped it, which spoils the rest of its message.
  void lost(Queued& queued, DropReason reason);
  void put_back(Queued& queued);

  // No more frames of it will come. One that is not whole is dropped, unless it has begun to leave.
  void end_message(std::uint64_t serial, bool is_whole);
  // Ends the message, and drops those of its frames that the link has not taken.
  void abandon_message(std::uint64_t serial);
  // Whether any of its frames waits, here or in the link.
  [[nodiscard]] bool holds_message(std::uint64_t serial) const;
  // How many of them wait. Nothing if this link has not had the message, or has dropped it.
  [[nodiscard]] std::optional<std::size_t> frames_of_message(std::uint64_t serial) const;

  void expire(TimePoint now);
  [[nodiscard]] TimePoint next_expiry() const;
  void clear(DropReason reason);

  [[nodiscard]] std::size_t size() const { return size_; }
  [[nodiscard]] bool congested() const { return congested_ && size_ > 0; }

 private:
  struct Entry;
  struct Convoy;
  struct Lists;
  inline Entry& new_entry(const Frame& frame, TimePoint received, const Handling& handling);
  void grow();
  inline void enqueue(Entry& entry);
  void push_part(const Frame& frame, TimePoint received, const Handling& handling);
  Queued* take_with_care(TimePoint now);
  void release(Entry& entry);
  void index(Entry& entry);
  void index_newcomer(Entry& entry);
  void unlink(Entry& entry);
  void drop(Entry& entry, DropReason reason);
  void drop_with_message(Entry& entry, DropReason reason);
  void trim();

  // In egress_queue_messages.cpp.
  Convoy* convoy_for(const Frame& frame, TimePoint received, const Handling& handling);
  Convoy* open_convoy(const Handling& handling);
  void supersede(const Handling& handling);
  void note_taken(Convoy& convoy, TimePoint now);
  void note_put_back(Entry& entry);
  Entry* starved_entry(TimePoint now);
  bool spare(Entry& entry, TimePoint now);
  void drop_convoy(Convoy& convoy, DropReason reason);
  void leave_convoy(Entry& entry);
  void release_convoy(Convoy& convoy);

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
