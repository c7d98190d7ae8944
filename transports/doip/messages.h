// Encodes and checks DoIP messages (ISO 13400-2): the header, and the replies in which an entity describes itself.
// Nothing here does I/O or allocates.
#pragma once

#include <array>
#include <optional>

#include "text/byte_order.h"

namespace canroute::doip {

inline constexpr std::uint16_t kDefaultPort = 13400;
inline constexpr std::size_t kHeaderSize = 8;
inline constexpr std::size_t kAddressesSize = 4;  // The source and target addresses before a diagnostic message's data.
inline constexpr std::uint8_t kVersion2012 = 2;

enum class Type : std::uint16_t {
  kHeaderError = 0x0000,
  kIdentify = 0x0001,
  kIdentifyByEid = 0x0002,
  kIdentifyByVin = 0x0003,
  kAnnouncement = 0x0004,
  kActivate = 0x0005,
  kActivation = 0x0006,
  kAliveCheck = 0x0007,
  kAlive = 0x0008,
  kAskStatus = 0x4001,
  kStatus = 0x4002,
  kAskPowerMode = 0x4003,
  kPowerMode = 0x4004,
  kDiagnostic = 0x8001,
  kAcknowledgement = 0x8002,
  kRejection = 0x8003,
};

enum class HeaderError : std::uint8_t { kBadPattern = 0, kUnknownType = 1, kTooLarge = 2, kBadLength = 4 };

struct Header {
  std::uint8_t version = kVersion2012;  // The protocol version to use in the reply.
  Type type = Type::kHeaderError;
  std::uint32_t length = 0;
  std::optional<HeaderError> error;
};

// `bytes` must hold at least a header. `max_size` is the size limit for the data of a diagnostic message.
Header read_header(Bytes bytes, std::size_t max_size, bool over_udp);

// Builds a message field by field: either a whole fixed-size message, or the start of a diagnostic message.
class Reply {
 public:
  Reply(std::uint8_t version, Type type);

  template <typename Integer>
  Reply& add(Integer value) {
    store_big_endian(std::span(bytes_).subspan(size_), value);
    return grow(sizeof value);
  }
  Reply& add_bytes(Bytes bytes);
  // Adds `size` to the length in the header, for data that the caller sends after these bytes.
  Reply& followed_by(std::size_t size);
  [[nodiscard]] Bytes bytes() const { return Bytes(bytes_).first(size_); }

 private:
  Reply& grow(std::size_t size);

  std::array<std::uint8_t, 48> bytes_{};
  std::size_t size_ = kHeaderSize;
};

Reply header_error(std::uint8_t version, HeaderError error);

// In the standard, all zeros means that a value is not set.
struct Identity {
  std::uint16_t address = 0x1000;
  std::array<std::uint8_t, 17> vin{};
  std::array<std::uint8_t, 6> eid{};
  std::array<std::uint8_t, 6> gid{};
};

struct EntityStatus {
  std::size_t max_testers = 0;
  std::size_t testers = 0;
  std::size_t max_size = 0;
  bool is_ready = false;
};

Reply announcement(std::uint8_t version, const Identity& identity);
// The reply to a request for the identity, the status or the power mode. Nothing for any other message, and for a
// request that names another vehicle.
std::optional<Reply> answer_query(const Header& header, Bytes payload, const Identity& identity,
                                  const EntityStatus& status);

struct DatagramResult {
  std::optional<Reply> reply;
  bool is_malformed = false;
};
// `full_size` is the size of the datagram as sent, which exceeds the size of `bytes` if it was truncated.
DatagramResult answer_datagram(Bytes bytes, std::size_t full_size, const Identity& identity,
                               const EntityStatus& status);

}  // namespace canroute::doip
