#include "gateway/isotp/transfers.h"

namespace canroute {

TransferPool::TransferPool(std::size_t transfers, std::size_t buffers, std::size_t buffer_size) {
  transfers_.reserve(transfers);
  unused_.reserve(transfers);
  open_.reserve(transfers);
  buffers_.reserve(buffers);
  for (std::size_t i = 0; i < buffers; ++i) unused_buffers_.push_back(&buffers_.emplace_back(buffer_size));
}

std::size_t TransferPool::count_held_by_tester(const Exchange& exchange, bool is_request, bool only_large) const {
  return static_cast<std::size_t>(std::ranges::count_if(open_, [&](const Transfer* other) {
    return other->exchange.tester == exchange.tester && other->is_request == is_request &&
           (!only_large || other->large != nullptr);
  }));
}

// Requests may fill only three quarters of the pool. Otherwise there could be no room for an ECU's response, and the
// queued requests would wait for that response in vain.
Transfer* TransferPool::open(const Exchange& exchange, bool is_request) {
  const std::size_t capacity = transfers_.capacity();
  const std::size_t limit = is_request ? capacity - capacity / 4 : capacity;
  if (open_.size() >= limit || count_held_by_tester(exchange, is_request, false) >= capacity / 2) return nullptr;
  if (unused_.empty()) unused_.push_back(&transfers_.emplace_back());
  Transfer& transfer = *open_.emplace_back(unused_.back());
  unused_.pop_back();
  return &(transfer = {.exchange = exchange, .is_request = is_request});
}

bool TransferPool::resize(Transfer& transfer, std::size_t size) {
  transfer.size = size;
  if (!transfer.has_room()) {
    if (unused_buffers_.size() <= (transfer.is_request ? 1U : 0U) ||
        count_held_by_tester(transfer.exchange, transfer.is_request, true) >= buffers_.size() / 2)
      return false;
    transfer.large = unused_buffers_.back();
    unused_buffers_.pop_back();
    (*transfer.large)->assign(transfer.small);
  }
  if (transfer.large != nullptr) (*transfer.large)->resize(size);
  return true;
}

bool TransferPool::store(Transfer& transfer, Bytes message) {
  if (!resize(transfer, message.size())) return false;
  std::ranges::copy(message, transfer.bytes().begin());
  return true;
}

void TransferPool::close(Transfer& transfer) {
  assert(!transfer.receiver && !transfer.is_outgoing);
  if (transfer.large != nullptr) unused_buffers_.push_back(std::exchange(transfer.large, nullptr));
  std::erase(open_, &transfer);
  unused_.push_back(&transfer);
}

}  // namespace canroute
