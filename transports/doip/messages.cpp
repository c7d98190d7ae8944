#include "transports/doip/messages.h"

#include <algorithm>

namespace canroute::doip {
namespace {

constexpr std::uint8_t kLatestVersion = 4;
constexpr std::uint8_t kAnyVersion = 0xFF;  // Only in a request for the vehicle's identity.
constexpr std::uint32_t kUnlimited = UINT32_MAX;

struct Grammar {
  Type type;
  std::uint32_t shortest;
  std::uint32_t longest;
  bool over_udp;
};

// The message types that we accept, with their payload lengths. Queries belong on UDP, but some testers also send them
// over TCP.
constexpr auto kGrammar = std::to_array<Grammar>({
    {Type::kHeaderError, 0, kUnlimited, true},
    {Type::kIdentify, 0, 0, true},
    {Type::kIdentifyByEid, 6, 6, true},
    {Type::kIdentifyByVin, 17, 17, true},
    {Type::kAnnouncement, 0, kUnlimited, true},
    {Type::kActivate, 7, 11, false},
    {Type::kAliveCheck, 0, 0, false},
    {Type::kAlive, 2, 2, false},
    {Type::kAskStatus, 0, 0, true},
    {Type::kStatus, 0, kUnlimited, true},
    {Type::kAskPowerMode, 0, 0, true},
    {Type::kPowerMode, 0, kUnlimited, true},
    {Type::kDiagnostic, kAddressesSize + 1, kUnlimited, false},
    {Type::kAcknowledgement, kAddressesSize + 1, kUnlimited, false},
    {Type::kRejection, kAddressesSize + 1, kUnlimited, false},
});

std::optional<HeaderError> error_in(const Header& header, std::size_t max_size, bool over_udp) {
  const auto* const grammar = std::ranges::find(kGrammar, header.type, &Grammar::type);
  if (grammar == kGrammar.end() || (over_udp && !grammar->over_udp)) return HeaderError::kUnknownType;
  if (header.length > max_size + kAddressesSize) return HeaderError::kTooLarge;
  // An activation request has either 7 or 11 bytes, because its manufacturer-specific field of four bytes is optional.
  const bool is_between = header.length != grammar->shortest && header.length != grammar->longest;
  if (header.length < grammar->shortest || (grammar->longest != kUnlimited && is_between))
    return HeaderError::kBadLength;
  return std::nullopt;
}

}  // namespace

Header read_header(Bytes bytes, std::size_t max_size, bool over_udp) {
  Header header{.type = static_cast<Type>(load_big_endian<std::uint16_t>(bytes.subspan(2))),
                .length = load_big_endian<std::uint32_t>(bytes.subspan(4))};
  const bool asks_identity = header.type >= Type::kIdentify && header.type <= Type::kIdentifyByVin;
  const bool is_known = bytes[0] >= kVersion2012 && bytes[0] <= kLatestVersion;
  const bool is_header = (bytes[0] ^ bytes[1]) == 0xFF && (is_known || (bytes[0] == kAnyVersion && asks_identity));
  if (is_header && is_known) header.version = bytes[0];
  header.error = is_header ? error_in(header, max_size, over_udp) : HeaderError::kBadPattern;
  return header;
}

Reply::Reply(std::uint8_t version, Type type) : bytes_{version, static_cast<std::uint8_t>(~version)} {
  store_big_endian(std::span(bytes_).subspan(2), static_cast<std::uint16_t>(type));
}

Reply& Reply::add_bytes(Bytes bytes) {
  std::ranges::copy(bytes, std::span(bytes_).subspan(size_).begin());
  return grow(bytes.size());
}

Reply& Reply::grow(std::size_t size) {
  size_ += size;
  return followed_by(0);
}

Reply& Reply::followed_by(std::size_t size) {
  store_big_endian(std::span(bytes_).subspan(4), static_cast<std::uint32_t>(size_ - kHeaderSize + size));
  return *this;
}

Reply header_error(std::uint8_t version, HeaderError error) {
  return Reply(version, Type::kHeaderError).add(static_cast<std::uint8_t>(error));
}

Reply announcement(std::uint8_t version, const Identity& identity) {
  constexpr std::uint8_t kNoFurtherAction = 0;
  constexpr std::uint8_t kSynchronised = 0;
  return Reply(version, Type::kAnnouncement)
      .add_bytes(identity.vin)
      .add(identity.address)
      .add_bytes(identity.eid)
      .add_bytes(identity.gid)
      .add(kNoFurtherAction)
      .add(kSynchronised);
}

std::optional<Reply> answer_query(const Header& header, Bytes payload, const Identity& identity,
                                  const EntityStatus& status) {
  constexpr std::uint8_t kGatewayNode = 0;
  if (header.type == Type::kIdentify ||
      (header.type == Type::kIdentifyByEid && std::ranges::equal(payload, identity.eid)) ||
      (header.type == Type::kIdentifyByVin && std::ranges::equal(payload, identity.vin))) {
    return announcement(header.version, identity);
  }
  if (header.type == Type::kAskPowerMode)
    return Reply(header.version, Type::kPowerMode).add<std::uint8_t>(status.is_ready ? 1 : 0);
  if (header.type != Type::kAskStatus) return std::nullopt;
  return Reply(header.version, Type::kStatus)
      .add(kGatewayNode)
      .add(static_cast<std::uint8_t>(status.max_testers))
      .add(static_cast<std::uint8_t>(status.testers))
      .add(static_cast<std::uint32_t>(status.max_size + kAddressesSize));
}

// A header error is never answered with another header error, or two entities could exchange them for ever.
DatagramResult answer_datagram(Bytes bytes, std::size_t full_size, const Identity& identity,
                               const EntityStatus& status) {
  if (bytes.size() < kHeaderSize) return {std::nullopt, true};
  Header header = read_header(bytes, status.max_size, true);
  if (!header.error && header.length != full_size - kHeaderSize) header.error = HeaderError::kBadLength;
  if (!header.error) return {answer_query(header, bytes.subspan(kHeaderSize), identity, status)};
  if (header.type == Type::kHeaderError) return {std::nullopt, true};
  return {header_error(header.version, *header.error), true};
}

}  // namespace canroute::doip
