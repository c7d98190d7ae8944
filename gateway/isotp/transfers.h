// The pool of requests and responses that an IsoTpRouter holds. All memory is reserved in the constructor, and is
// touched only as it is used.
//
// A message of up to 64 bytes is stored in its Transfer. A longer message also needs one of a few large buffers. The
// requests of one tester may use at most half of the transfers and half of the buffers, and likewise its responses, so
// that a flood from one tester cannot block the others.
#pragma once

#include "gateway/isotp/exchange.h"
#include "messages/isotp/receiver.h"
#include "messages/isotp/sender.h"

namespace canroute {

// One message on its way through the gateway. With `cut_through` it is received and sent at the same time.
struct Transfer {
  Exchange exchange;  // A response has a copy of the exchange that it answers.
  bool is_request = true;
  bool for_all_ecus = false;
  std::size_t size = 0;
  std::array<std::uint8_t, kMaxFdLength> small{};
  MessageBuffer* large = nullptr;

  std::optional<isotp::Receiver> receiver;
  std::uint32_t source_link = 0;
  std::uint64_t frames_received = 0;
  std::uint64_t flow_control_serial = 0;

  bool is_outgoing = false;
  TimePoint not_before = TimePoint::min();
  // Since when another tester's exchange or a full DoIP connection has blocked sending.
  TimePoint blocked_since = kNever;
  std::optional<isotp::Sender> sender;
  std::uint64_t serial = 0;  // Unique. Also identifies the message in the port's transmit queue.

  [[nodiscard]] IsoTpEntry& entry() const { return *exchange.tester.entry; }
  [[nodiscard]] IsoTpSubject subject() const { return {is_request, exchange.ecu, exchange.functional, for_all_ecus}; }
  [[nodiscard]] const IsoTpSide& source() const { return is_request ? entry().client() : entry().server(); }
  [[nodiscard]] const IsoTpSide& target() const { return is_request ? entry().server() : entry().client(); }
  [[nodiscard]] std::uint32_t target_link() const { return is_request ? 0 : exchange.tester.link; }
  [[nodiscard]] const isotp::Address& target_address() const {
    const auto& functional = target().plan().functional;
    return for_all_ecus && functional ? *functional : target().outbound(exchange.ecu);
  }

  [[nodiscard]] bool has_room() const { return large != nullptr || size <= small.size(); }
  [[nodiscard]] std::size_t bytes_received() const { return receiver ? receiver->received() : size; }
  // Shorter than `size` while has_room() is false.
  [[nodiscard]] std::span<std::uint8_t> bytes() {
    return large != nullptr ? (*large)->payload() : std::span(small).first(std::min(size, small.size()));
  }
};

class TransferPool {
 public:
  TransferPool(std::size_t transfers, std::size_t buffers, std::size_t buffer_size);

  [[nodiscard]] std::size_t capacity() const { return transfers_.capacity(); }
  // Null if there is no room.
  Transfer* open(const Exchange& exchange, bool is_request);
  // Sets the size and keeps the first bytes. Returns false if a large buffer is needed and none is available.
  bool resize(Transfer& transfer, std::size_t size);
  bool store(Transfer& transfer, Bytes message);
  void close(Transfer& transfer);

 private:
  [[nodiscard]] std::size_t count_held_by_tester(const Exchange& exchange, bool is_request, bool only_large) const;

  std::vector<Transfer> transfers_;
  std::vector<Transfer*> unused_;
  std::vector<Transfer*> open_;
  std::vector<MessageBuffer> buffers_;
  std::vector<MessageBuffer*> unused_buffers_;
};

}  // namespace canroute
