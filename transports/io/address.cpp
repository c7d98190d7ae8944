#include "transports/io/address.h"

#include <arpa/inet.h>
#include <fmt/core.h>
#include <net/if.h>

#include <algorithm>
#include <cstring>

#include "text/text.h"

namespace canroute {
namespace {

constexpr std::array<std::uint8_t, 12> kMappedPrefix = {0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0xFF, 0xFF};

bool is_host_name(std::string_view host) {
  const bool all_numbers = host.find_first_not_of("0123456789.") == std::string_view::npos;
  return !all_numbers && host.size() <= 253 && std::ranges::all_of(host, [](unsigned char letter) {
    return std::isalnum(letter) != 0 || letter == '-' || letter == '.' || letter == '_';
  });
}

}  // namespace

Endpoint Endpoint::parse(std::string_view text, std::uint16_t default_port) {
  text = trim(text);
  const std::size_t colon = text.rfind(':');
  const bool has_port = colon != std::string_view::npos && !text.ends_with(']');
  std::string_view host = has_port ? text.substr(0, colon) : text;
  if (host.starts_with('[') && host.ends_with(']')) {
    host = host.substr(1, host.size() - 2);
  } else if (host.find(':') != std::string_view::npos) {
    throw BadInput(
        fmt::format("{} is not HOST:PORT; write an IPv6 address in brackets, like \"[::1]:20000\"", in_quotes(text)));
  }
  const auto port = has_port ? to_integer<std::uint16_t>(text.substr(colon + 1)) : default_port;
  if (!port || *port == 0) {
    throw BadInput(fmt::format("{} needs a port from 1 to 65535; write it like 127.0.0.1:20000", in_quotes(text)));
  }
  Endpoint endpoint{to_lower(host), *port};
  if (!Address::from_number(endpoint.host, 0) && !is_host_name(host)) {
    throw BadInput(fmt::format("{} has no valid host; write it like 127.0.0.1:{}, or 0.0.0.0:{} for every address",
                               in_quotes(text), *port, *port));
  }
  return endpoint;
}

std::string Endpoint::text() const {
  return host.find(':') == std::string::npos ? fmt::format("{}:{}", host, port) : fmt::format("[{}]:{}", host, port);
}

std::string Endpoint::canonical_text() const {
  const auto address = Address::without_look_up(*this);
  return address && address->scope == 0 ? address->text() : text();
}

std::optional<Address> Address::without_look_up(const Endpoint& endpoint) {
  return from_number(endpoint.host == "localhost" ? "127.0.0.1" : endpoint.host, endpoint.port);
}

bool Endpoint::is_loopback() const {
  const auto address = Address::without_look_up(*this);
  return address && address->is_loopback();
}

Address Address::from(const sockaddr* address) {
  Address result;
  if (address->sa_family == AF_INET) {
    const auto* v4 = reinterpret_cast<const sockaddr_in*>(address);
    std::ranges::copy(kMappedPrefix, result.ip.begin());
    std::memcpy(&result.ip[kMappedPrefix.size()], &v4->sin_addr, sizeof v4->sin_addr);
    result.port = ntohs(v4->sin_port);
  } else {
    const auto* v6 = reinterpret_cast<const sockaddr_in6*>(address);
    std::memcpy(result.ip.data(), &v6->sin6_addr, sizeof v6->sin6_addr);
    result.port = ntohs(v6->sin6_port);
    result.scope = v6->sin6_scope_id;
  }
  return result;
}

std::optional<Address> Address::from_number(const std::string& host, std::uint16_t port) {
  Address result{.port = port};
  if (inet_pton(AF_INET, host.c_str(), &result.ip[kMappedPrefix.size()]) == 1) {
    std::ranges::copy(kMappedPrefix, result.ip.begin());
    return result;
  }
  const std::size_t percent = host.find('%');
  if (inet_pton(AF_INET6, host.substr(0, percent).c_str(), result.ip.data()) != 1) return std::nullopt;
  if (percent != std::string::npos) result.scope = if_nametoindex(&host[percent + 1]);
  return result;
}

SocketAddress Address::for_socket(int family) const {
  SocketAddress result;
  if (family == AF_INET) {
    sockaddr_in v4{.sin_family = AF_INET, .sin_port = htons(port)};
    std::memcpy(&v4.sin_addr, &ip[kMappedPrefix.size()], sizeof v4.sin_addr);
    std::memcpy(&result.storage, &v4, result.size = sizeof v4);
  } else {
    sockaddr_in6 v6{.sin6_family = AF_INET6, .sin6_port = htons(port), .sin6_scope_id = scope};
    std::memcpy(&v6.sin6_addr, ip.data(), ip.size());
    std::memcpy(&result.storage, &v6, result.size = sizeof v6);
  }
  return result;
}

bool Address::is_v4() const { return std::equal(kMappedPrefix.begin(), kMappedPrefix.end(), ip.begin()); }

bool Address::is_loopback() const {
  return is_v4() ? ip[kMappedPrefix.size()] == 127 : std::memcmp(ip.data(), &in6addr_loopback, ip.size()) == 0;
}

bool Address::is_wildcard() const {
  return std::all_of(ip.begin() + (is_v4() ? kMappedPrefix.size() : 0), ip.end(),
                     [](std::uint8_t byte) { return byte == 0; });
}

// Our sockets on [::] also accept IPv4, so they conflict with every IPv4 address.
bool Address::overlaps(const Address& other) const {
  const auto covers = [](const Address& a, const Address& b) { return a.is_wildcard() && (!a.is_v4() || b.is_v4()); };
  return port == other.port && (*this == other || covers(*this, other) || covers(other, *this));
}

std::string Address::host() const {
  std::array<char, INET6_ADDRSTRLEN> text{};
  inet_ntop(family(), &ip[is_v4() ? kMappedPrefix.size() : 0], text.data(), text.size());
  return text.data();
}

Network Network::parse(std::string_view text) {
  const std::size_t slash = text.find('/');
  const auto base = Address::from_number(std::string(text.substr(0, slash)), 0);
  const unsigned bits = base && base->is_v4() ? 32 : 128;
  const auto prefix = slash == std::string_view::npos ? bits : to_integer<unsigned>(text.substr(slash + 1));
  if (!base || !prefix || *prefix > bits) {
    throw BadInput(
        fmt::format("{} is not an address or network; write it like 192.0.2.7 or 192.0.2.0/24", in_quotes(text)));
  }
  return {*base, *prefix + 128 - bits};
}

bool Network::contains(const Address& address) const {
  for (unsigned bit = 0; bit < prefix; bit += 8) {
    const unsigned mask = 0xFF00U >> std::min(prefix - bit, 8U);
    if (((base.ip[bit / 8] ^ address.ip[bit / 8]) & mask) != 0) return false;
  }
  return true;
}

bool allows(const std::vector<Network>& networks, const Address& address) {
  return networks.empty() ||
         std::ranges::any_of(networks, [&](const Network& network) { return network.contains(address); });
}

bool allows_everyone(const std::vector<Network>& networks) {
  return networks.empty() || std::ranges::any_of(networks, [](const Network& network) {
           return network.prefix == (network.base.is_v4() ? 96 : 0);
         });
}

std::string networks_text(const std::vector<Network>& networks) {
  std::string text;
  for (const Network& network : networks) text += fmt::format("{}/{} ", network.base.host(), network.prefix);
  return text;
}

}  // namespace canroute
