// Network addresses, as written in a configuration and as the kernel gives them. IPv4 is held in its IPv6-mapped form,
// so one comparison serves both families.
#pragma once

#include <sys/socket.h>

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace canroute {

// A host, by name or number, and a port.
struct Endpoint {
  std::string host;
  std::uint16_t port = 0;

  // "host:20000", "[::1]:20000", or just the host if there is a default port. Throws BadInput.
  static Endpoint parse(std::string_view text, std::uint16_t default_port);
  [[nodiscard]] std::string text() const;
  // A text that is equal for different spellings of the same address, as far as is possible without a DNS look-up.
  [[nodiscard]] std::string canonical_text() const;
  // True for "localhost" and for numeric loopback addresses. Does no DNS look-up.
  [[nodiscard]] bool is_loopback() const;
  bool operator==(const Endpoint&) const = default;
};

struct SocketAddress {
  sockaddr_storage storage{};
  socklen_t size = sizeof storage;
  sockaddr* get() { return reinterpret_cast<sockaddr*>(&storage); }
  [[nodiscard]] const sockaddr* get() const { return reinterpret_cast<const sockaddr*>(&storage); }
};

struct Address {
  std::array<std::uint8_t, 16> ip{};
  std::uint16_t port = 0;
  std::uint32_t scope = 0;

  static Address from(const sockaddr* address);
  static std::optional<Address> from_number(const std::string& host, std::uint16_t port);
  // The address of a numeric host or of "localhost". Nothing for any other name.
  static std::optional<Address> without_look_up(const Endpoint& endpoint);
  [[nodiscard]] SocketAddress for_socket(int family) const;
  [[nodiscard]] bool is_v4() const;
  [[nodiscard]] int family() const { return is_v4() ? AF_INET : AF_INET6; }
  [[nodiscard]] bool is_loopback() const;
  [[nodiscard]] bool is_wildcard() const;
  // Whether listening on both addresses at once would conflict.
  [[nodiscard]] bool overlaps(const Address& other) const;
  [[nodiscard]] std::string host() const;
  [[nodiscard]] std::string text() const { return Endpoint{host(), port}.text(); }
  auto operator<=>(const Address&) const = default;
};

struct Network {
  Address base;
  unsigned prefix = 128;

  // "192.0.2.7", "192.0.2.0/24", "2001:db8::/32". Throws BadInput.
  static Network parse(std::string_view text);
  [[nodiscard]] bool contains(const Address& address) const;
  bool operator==(const Network&) const = default;
};

// An empty list allows everyone.
bool allows(const std::vector<Network>& networks, const Address& address);
bool allows_everyone(const std::vector<Network>& networks);
std::string networks_text(const std::vector<Network>& networks);

}  // namespace canroute
