// The part of EgressQueue that keeps the frames of a message together.
#include "gateway/egress_queue_lists.h"
#include "messages/j1939/transport.h"

namespace canroute {
namespace {

// A receiver gives up after 750 ms without the next frame of a message. So that urgent traffic cannot starve one that
// has begun, its next frame goes first once it has waited this long.
constexpr Duration kLongestGapInMessage = 500ms;

}  // namespace

// Null if the frame is dropped, which has then been counted.
EgressQueue::Convoy* EgressQueue::convoy_for(const Frame& frame, TimePoint received, const Handling& handling) {
  std::optional<DropReason> reason = DropReason::kQueueFull;
  Convoy* convoy = nullptr;
  if (handling.part->place != MessagePart::Place::kLater) {
    if (handling.latest_stream != 0 && congested()) supersede(handling);
    convoy = open_convoy(handling);
  } else if (const auto found = lists_->convoys.find(handling.part->serial); found != lists_->convoys.end()) {
    reason = found->dropped;
    if (!reason) convoy = &*found;
  } else {
    reason = DropReason::kIncomplete;  // This link has not had the first frame.
  }
  if (convoy == nullptr) on_drop_({{frame, received}, handling}, reason.value_or(DropReason::kIncomplete));
  return convoy;
}

EgressQueue::Convoy* EgressQueue::open_convoy(const Handling& handling) {
  Lists& lists = *lists_;
  if (lists.unused_convoys.empty()) {
    if (lists.convoy_pool.size() == lists.convoy_pool.capacity()) return nullptr;
    lists.unused_convoys.push_front(lists.convoy_pool.emplace_back());
  }
  Convoy& convoy = lists.unused_convoys.front();
  lists.unused_convoys.pop_front();
  convoy.serial = handling.part->serial;
  convoy.id = handling.part->id;
  convoy.latest_stream = handling.latest_stream;
  convoy.taken = 0;
  convoy.dropped.reset();
  convoy.ended = handling.part->place == MessagePart::Place::kReply;
  convoy.is_transfer = handling.part->place == MessagePart::Place::kFirstOfTransfer;
  lists.convoys.insert(convoy);
  if (convoy.ended || convoy.is_transfer) note_taken(convoy, TimePoint::min());
  return &convoy;
}

void EgressQueue::supersede(const Handling& handling) {
  const auto older = std::ranges::find_if(lists_->convoys, [&](const Convoy& convoy) {
    return convoy.latest_stream == handling.latest_stream && convoy.id == handling.part->id && convoy.taken == 0 &&
           !convoy.dropped;
  });
  if (older != lists_->convoys.end()) drop_convoy(*older, DropReason::kSuperseded);
}

void EgressQueue::note_taken(Convoy& convoy, TimePoint now) {
  if (convoy.taken++ == 0) lists_->leaving.push_back(convoy);
  convoy.last_taken = now;
}

void EgressQueue::note_put_back(Entry& entry) {
  Convoy& convoy = *entry.convoy;
  convoy.waiting.push_front(entry);
  if (--convoy.taken == 0) lists_->leaving.erase(lists_->leaving.iterator_to(convoy));
  if (convoy.dropped) drop(entry, *convoy.dropped);
}

// Never two in a row, so that an urgent frame waits for one of them at most.
EgressQueue::Entry* EgressQueue::starved_entry(TimePoint now) {
  if (std::exchange(took_starved_, false)) return nullptr;
  for (Convoy& convoy : lists_->leaving) {
    if (convoy.waiting.empty() || convoy.is_transfer) continue;
    Entry& next = convoy.waiting.front();
    took_starved_ = !next.held && now - std::max(convoy.last_taken, next.received) >= kLongestGapInMessage;
    if (took_starved_) return &next;
  }
  return nullptr;
}

// Once the link has sent nothing for so long that every receiver has given up, the rest of a message is only stale.
bool EgressQueue::spare(Entry& entry, TimePoint now) {
  const Duration silence = now - std::max(last_sent_, entry.received);
  if (!entry.convoy->is_transfer && silence > std::max(settings_.max_age, j1939::kConnectionTimeout)) return false;
  lists_->by_age.erase(Lists::List::s_iterator_to(entry));
  lists_->by_age.push_back(entry);
  entry.aged_from = now;
  return true;
}

void EgressQueue::drop_convoy(Convoy& convoy, DropReason reason) {
  if (!convoy.dropped) convoy.dropped = reason;
  for (std::size_t left = convoy.waiting.size(); left > 0; --left) drop(convoy.waiting.back(), reason);
}

[[gnu::noinline]] void EgressQueue::leave_convoy(Entry& entry) {
  Convoy& convoy = *std::exchange(entry.convoy, nullptr);
  --convoy.entries;
  release_convoy(convoy);
}

void EgressQueue::release_convoy(Convoy& convoy) {
  if (!convoy.ended || convoy.entries > 0) return;
  Lists& lists = *lists_;
  if (convoy.taken > 0) lists.leaving.erase(lists.leaving.iterator_to(convoy));
  lists.convoys.erase(lists.convoys.iterator_to(convoy));
  lists.unused_convoys.push_front(convoy);
}

void EgressQueue::end_message(std::uint64_t serial, bool is_whole) {
  const auto found = lists_->convoys.find(serial);
  if (found == lists_->convoys.end() || found->ended) return;
  if (!is_whole && found->taken == 0) drop_convoy(*found, DropReason::kIncomplete);
  found->ended = true;
  release_convoy(*found);
}

void EgressQueue::abandon_message(std::uint64_t serial) {
  const auto found = lists_->convoys.find(serial);
  if (found != lists_->convoys.end()) drop_convoy(*found, DropReason::kIncomplete);
  end_message(serial, false);
}

std::optional<std::size_t> EgressQueue::frames_of_message(std::uint64_t serial) const {
  const auto found = lists_->convoys.find(serial);
  if (found == lists_->convoys.end() || found->dropped) return std::nullopt;
  return found->entries;
}

bool EgressQueue::holds_message(std::uint64_t serial) const {
  const auto found = lists_->convoys.find(serial);
  return found != lists_->convoys.end() && found->entries > 0;
}

}  // namespace canroute
