// The part of EgressQueue that keeps the frames of a message together.
#include "gateway/egress_queue_lists.h"
#include "messages/j1939/transport.h"

namespace canroute {
namespace {

// A receiver times out after 750 ms without the next frame of a message. To keep urgent traffic from starving a started
// message, the message's next frame jumps the queue once it has waited this long.
constexpr Duration kLongestGapInMessage = 500ms;

}  // namespace

// Finds or creates the record of the frame's message. If the frame must be dropped, reports that and returns null.
EgressQueue::QueuedMessage* EgressQueue::message_for(const Frame& frame, TimePoint received, const Handling& handling) {
  std::optional<DropReason> reason = DropReason::kQueueFull;
  QueuedMessage* message = nullptr;
  if (handling.part->place != MessagePart::Place::kLater) {
    if (handling.latest_stream != 0 && congested()) supersede(handling);
    message = open_queued_message(handling);
  } else if (const auto found = lists_->queued_messages.find(handling.part->serial);
             found != lists_->queued_messages.end()) {
    reason = found->dropped;
    if (!reason) message = &*found;
  } else {
    reason = DropReason::kIncomplete;  // This queue never got the message's first frame.
  }
  if (message == nullptr) on_drop_({{frame, received}, handling}, reason.value_or(DropReason::kIncomplete));
  return message;
}

EgressQueue::QueuedMessage* EgressQueue::open_queued_message(const Handling& handling) {
  Lists& lists = *lists_;
  if (lists.unused_messages.empty()) {
    if (lists.message_pool.size() == lists.message_pool.capacity()) return nullptr;
    lists.unused_messages.push_front(lists.message_pool.emplace_back());
  }
  QueuedMessage& message = lists.unused_messages.front();
  lists.unused_messages.pop_front();
  message.serial = handling.part->serial;
  message.id = handling.part->id;
  message.latest_stream = handling.latest_stream;
  message.taken = 0;
  message.dropped.reset();
  message.ended = handling.part->place == MessagePart::Place::kReply;
  message.is_transfer = handling.part->place == MessagePart::Place::kFirstOfTransfer;
  lists.queued_messages.insert(message);
  if (message.ended || message.is_transfer) note_taken(message, TimePoint::min());
  return &message;
}

void EgressQueue::supersede(const Handling& handling) {
  const auto older = std::ranges::find_if(lists_->queued_messages, [&](const QueuedMessage& message) {
    return message.latest_stream == handling.latest_stream && message.id == handling.part->id && message.taken == 0 &&
           !message.dropped;
  });
  if (older != lists_->queued_messages.end()) drop_queued_message(*older, DropReason::kSuperseded);
}

void EgressQueue::note_taken(QueuedMessage& message, TimePoint now) {
  if (message.taken++ == 0) lists_->leaving.push_back(message);
  message.last_taken = now;
}

void EgressQueue::note_put_back(Entry& entry) {
  QueuedMessage& message = *entry.message;
  message.waiting.push_front(entry);
  if (--message.taken == 0) lists_->leaving.erase(lists_->leaving.iterator_to(message));
  if (message.dropped) drop(entry, *message.dropped);
}

// The next frame of a started message that has waited kLongestGapInMessage, or null. Never returns two frames in a row,
// so that an urgent frame waits behind at most one.
EgressQueue::Entry* EgressQueue::starved_entry(TimePoint now) {
  if (std::exchange(took_starved_, false)) return nullptr;
  for (QueuedMessage& message : lists_->leaving) {
    if (message.waiting.empty() || message.is_transfer) continue;
    Entry& next = message.waiting.front();
    took_starved_ = !next.held && now - std::max(message.last_taken, next.received) >= kLongestGapInMessage;
    if (took_starved_) return &next;
  }
  return nullptr;
}

// Restarts the age of an expired frame of a started message. Returns false instead if the link has been silent for so
// long that every receiver has timed out.
bool EgressQueue::postpone_expiry(Entry& entry, TimePoint now) {
  const Duration silence = now - std::max(last_sent_, entry.received);
  if (!entry.message->is_transfer && silence > std::max(settings_.max_age, j1939::kConnectionTimeout)) return false;
  lists_->by_age.erase(Lists::List::s_iterator_to(entry));
  lists_->by_age.push_back(entry);
  entry.aged_from = now;
  return true;
}

void EgressQueue::drop_queued_message(QueuedMessage& message, DropReason reason) {
  if (!message.dropped) message.dropped = reason;
  for (std::size_t left = message.waiting.size(); left > 0; --left) drop(message.waiting.back(), reason);
}

[[gnu::noinline]] void EgressQueue::detach_from_message(Entry& entry) {
  QueuedMessage& message = *std::exchange(entry.message, nullptr);
  --message.entries;
  release_queued_message(message);
}

void EgressQueue::release_queued_message(QueuedMessage& message) {
  if (!message.ended || message.entries > 0) return;
  Lists& lists = *lists_;
  if (message.taken > 0) lists.leaving.erase(lists.leaving.iterator_to(message));
  lists.queued_messages.erase(lists.queued_messages.iterator_to(message));
  lists.unused_messages.push_front(message);
}

void EgressQueue::end_message(std::uint64_t serial, bool is_whole) {
  const auto found = lists_->queued_messages.find(serial);
  if (found == lists_->queued_messages.end() || found->ended) return;
  if (!is_whole && found->taken == 0) drop_queued_message(*found, DropReason::kIncomplete);
  found->ended = true;
  release_queued_message(*found);
}

void EgressQueue::abandon_message(std::uint64_t serial) {
  const auto found = lists_->queued_messages.find(serial);
  if (found != lists_->queued_messages.end()) drop_queued_message(*found, DropReason::kIncomplete);
  end_message(serial, false);
}

std::optional<std::size_t> EgressQueue::frames_of_message(std::uint64_t serial) const {
  const auto found = lists_->queued_messages.find(serial);
  if (found == lists_->queued_messages.end() || found->dropped) return std::nullopt;
  return found->entries;
}

bool EgressQueue::holds_message(std::uint64_t serial) const {
  const auto found = lists_->queued_messages.find(serial);
  return found != lists_->queued_messages.end() && found->entries > 0;
}

}  // namespace canroute
