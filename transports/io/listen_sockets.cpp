#include "transports/io/listen_sockets.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <netinet/in.h>

#include "transports/io/resolver.h"

namespace canroute {
namespace {

Descriptor open_socket(int family, int type) {
  Descriptor socket(::socket(family, type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  if (socket && family == AF_INET6) set_option(socket.get(), IPPROTO_IPV6, IPV6_V6ONLY, 0);
  return socket;
}

std::string_view bind_advice(int error) {
  switch (error) {
    case EADDRINUSE: return "; stop the program that holds it, or choose another port";
    case EADDRNOTAVAIL: return "; use an address of this machine, or 0.0.0.0 for all";
    case EACCES: return "; choose a port above 1023";
    default: return "";
  }
}

}  // namespace

BoundSocket ListenSockets::bind(const Endpoint& endpoint, int type) {
  const Resolution resolution = resolve(endpoint);
  if (resolution.addresses.empty()) throw std::runtime_error(resolution.problem);
  const Address& address = resolution.addresses.front();
  const auto fail = [&] {
    const int error = errno;
    throw std::runtime_error(fmt::format("cannot listen on {} {}: {}{}", type == SOCK_STREAM ? "TCP" : "UDP",
                                         endpoint.text(), error_text(error), bind_advice(error)));
  };
  std::erase_if(sockets_, [](const auto& entry) { return entry.second.expired(); });
  std::shared_ptr<Descriptor> shared = sockets_[{type, address}].lock();
  if (!shared) {
    shared = std::make_shared<Descriptor>(open_socket(address.family(), type));
    const SocketAddress local = address.for_socket(address.family());
    if (!*shared) fail();
    if (type == SOCK_STREAM) set_option(shared->get(), SOL_SOCKET, SO_REUSEADDR, 1);
    if (::bind(shared->get(), local.get(), local.size) != 0) fail();
    if (type == SOCK_STREAM && listen(shared->get(), 128) != 0) fail();
    sockets_[{type, address}] = shared;
  }
  Descriptor own(fcntl(shared->get(), F_DUPFD_CLOEXEC, 0));
  if (!own) fail();
  return {shared, std::move(own), address.family()};
}

BoundSocket any_udp_socket() {
  for (const int family : {AF_INET6, AF_INET}) {
    if (Descriptor socket = open_socket(family, SOCK_DGRAM)) return {nullptr, std::move(socket), family};
  }
  throw std::runtime_error("cannot open a UDP socket: " + error_text());
}

}  // namespace canroute
