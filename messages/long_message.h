// The payload of a message that may be longer than a frame. Its id is kept in a separate Frame without data, so that
// the same id conditions and actions work on frames and messages. Only MessageBuffer's constructor allocates.
#pragma once

#include <cassert>
#include <memory>
#include <string>
#include <string_view>
#include <utility>

#include "can/j1939.h"

namespace canroute {

// The protocol that carries a message on the bus.
enum class Framing : std::uint8_t { kOneFrame, kIsoTp, kFastPacket, kBroadcast, kConnection, kExtendedConnection };
inline constexpr std::array<std::string_view, 6> kFramingNames = {"one frame",
                                                                  "ISO-TP",
                                                                  "a fast packet",
                                                                  "a broadcast (BAM)",
                                                                  "a connection (RTS/CTS)",
                                                                  "an extended connection (ETP)"};

constexpr bool is_connection(Framing framing) { return framing >= Framing::kConnection; }

// Both transport protocols, and a fast packet after its first frame, have one byte of sequence and seven of data.
inline constexpr std::size_t kBytesPerPacket = 7;
inline constexpr std::size_t kMaxFastPacketSize = 223;
inline constexpr std::size_t kMaxTransportSize = 1785;
inline constexpr std::size_t kLargestMessageBuffer = std::size_t{1} << 20U;

constexpr std::uint32_t packets_for(std::size_t size) {
  return static_cast<std::uint32_t>((size + kBytesPerPacket - 1) / kBytesPerPacket);
}

// What is known of a message besides its id and its data.
struct Envelope {
  Framing arrived_by = Framing::kOneFrame;
  // A connection can carry a broadcast (PDU2) PGN to a single node, and such a PGN's id has no field for that address.
  std::uint8_t destination = j1939::kGlobalAddress;
  std::uint8_t sequence = 0;  // The counter of a fast packet.
  // The message came in a connection that another node answered, and the gateway only listened.
  bool overheard = false;
};

// Does not own its storage.
class LongMessage {
 public:
  LongMessage() = default;
  explicit LongMessage(std::span<std::uint8_t> storage) : storage_(storage) {}
  LongMessage(const LongMessage&) = delete;
  LongMessage& operator=(const LongMessage&) = delete;
  LongMessage(LongMessage&&) = default;
  LongMessage& operator=(LongMessage&&) = default;
  ~LongMessage() = default;

  [[nodiscard]] std::size_t size() const { return size_; }
  [[nodiscard]] std::size_t capacity() const { return storage_.size(); }
  [[nodiscard]] std::span<std::uint8_t> payload() { return storage_.first(size_); }
  [[nodiscard]] std::span<const std::uint8_t> payload() const { return storage_.first(size_); }

  void resize(std::size_t size, std::uint8_t fill = 0) {
    assert(size <= capacity());
    if (size > size_) std::ranges::fill(storage_.subspan(size_, size - size_), fill);
    size_ = size;
  }
  void assign(std::span<const std::uint8_t> bytes) {
    assert(bytes.size() <= capacity());
    size_ = bytes.size();
    if (bytes.data() != storage_.data()) std::ranges::copy(bytes, storage_.begin());
  }
  void assign(const LongMessage& other) {
    assign(other.payload());
    envelope = other.envelope;
  }

  Envelope envelope;

 private:
  std::span<std::uint8_t> storage_;
  std::size_t size_ = 0;
};

// A message with storage of its own, whose pages are touched only as far as they are used.
class MessageBuffer {
 public:
  explicit MessageBuffer(std::size_t capacity = 0)
      : storage_(capacity > 0 ? std::make_unique_for_overwrite<std::uint8_t[]>(capacity) : nullptr),
        message_({storage_.get(), capacity}) {}

  LongMessage& operator*() { return message_; }
  const LongMessage& operator*() const { return message_; }
  LongMessage* operator->() { return &message_; }
  const LongMessage* operator->() const { return &message_; }

  // Copies `other` into this buffer and returns the copy. Returns null if `other` is null.
  LongMessage* copy_of(const LongMessage* other) {
    if (other == nullptr) return nullptr;
    message_.assign(*other);
    return &message_;
  }

 private:
  std::unique_ptr<std::uint8_t[]> storage_;
  LongMessage message_;
};

// The address that a message with this id is for.
constexpr std::uint32_t destination_of(std::uint32_t id, const Envelope& envelope) {
  return j1939::has_destination(j1939::pgn(id)) ? j1939::destination(id) : envelope.destination;
}

// For a message that fits one frame.
inline Frame single_frame(Frame head, const LongMessage& message) {
  const std::size_t length = head.remote ? std::min(message.size(), kMaxClassicLength) : message.size();
  if (head.len != length) head.resize(length);
  std::ranges::copy(message.payload().first(head.payload_size()), head.data.begin());
  return head;
}

// Why no protocol could carry this message, or null if one can.
const char* flaw_of(const Frame& head, const LongMessage& message);
// The same text form as for a frame, as in 18FECA00#04FF640001016E000001.
std::string to_text(const Frame& head, const LongMessage& message);

}  // namespace canroute
