#include "transports/io/listen_sockets.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <netinet/in.h>

namespace canroute {
namespace {

constexpr Duration kBindRetryPeriod = 500ms;

Descriptor open_socket(int family, int type) {
  Descriptor socket(::socket(family, type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  if (socket && family == AF_INET6) set_option(socket.get(), IPPROTO_IPV6, IPV6_V6ONLY, 0);
  return socket;
}

std::string_view bind_advice(int error) {
  switch (error) {
    case EADDRINUSE: return "; stop the program that holds it, or choose another port";
    case EADDRNOTAVAIL: return "; waiting until this machine has that address";
    case EACCES: return "; choose a port above 1023";
    default: return "";
  }
}

}  // namespace

ListenAddress::ListenAddress(ControlLoop& loop, ListenSockets& sockets, Endpoint endpoint, int type)
    : sockets_(sockets), endpoint_(std::move(endpoint)), type_(type), loop_(loop), timer_(loop, [this] {
        try_again();
      }) {
  Resolution resolution{{}, "the look-up of " + endpoint_.host + " takes longer than expected"};
  if (const auto number = Address::from_number(endpoint_.host, endpoint_.port)) resolution = {{*number}, ""};
  if (const auto known = sockets.names.find(endpoint_.text()); known != sockets.names.end()) resolution = known->second;
  const int error = bind(resolution, true);
  if (error != 0 && error != EADDRNOTAVAIL) throw std::runtime_error(problem_);
}

int ListenAddress::bind(const Resolution& resolution, bool may_share) {
  const std::string failure =
      fmt::format("cannot listen on {} {}: ", type_ == SOCK_STREAM ? "TCP" : "UDP", endpoint_.text());
  if (resolution.addresses.empty()) {
    problem_ = failure + resolution.problem + "; waiting for that name to resolve";
    return EADDRNOTAVAIL;
  }
  const Address& address = resolution.addresses.front();
  const auto fail = [&] {
    // A link-local address includes an interface name, and that interface may not exist yet either.
    const bool lacks_interface = errno == ENODEV || (errno == EINVAL && endpoint_.host.find('%') != std::string::npos);
    const int error = lacks_interface ? EADDRNOTAVAIL : errno;
    problem_ = failure + error_text(error) + std::string(bind_advice(error));
    return error;
  };
  std::erase_if(sockets_.bound, [](const auto& entry) { return entry.second.expired(); });
  std::shared_ptr<Descriptor> shared = may_share ? sockets_.bound[{type_, address}].lock() : nullptr;
  if (!shared) {
    shared = std::make_shared<Descriptor>(open_socket(address.family(), type_));
    const SocketAddress local = address.for_socket(address.family());
    if (!*shared) return fail();
    if (type_ == SOCK_STREAM) set_option(shared->get(), SOL_SOCKET, SO_REUSEADDR, 1);
    if (::bind(shared->get(), local.get(), local.size) != 0) return fail();
    if (type_ == SOCK_STREAM && listen(shared->get(), 128) != 0) return fail();
    sockets_.bound[{type_, address}] = shared;
  }
  Descriptor own(fcntl(shared->get(), F_DUPFD_CLOEXEC, 0));
  if (!own) return fail();
  socket_ = {shared, std::move(own), address.family(), address.is_wildcard()};
  return 0;
}

void ListenAddress::keep_trying(Journal& journal, std::function<void(BoundSocket)> on_bound) {
  journal_ = &journal;
  on_bound_ = std::move(on_bound);
  problems_.clear();
  problems_.report(journal, Severity::kWarning, problem_);
  resolver_.emplace(loop_);
  try_again();
}

void ListenAddress::stop_trying() {
  resolver_.reset();
  timer_.cancel();
}

// Sharing a socket is only for the handover during a reload. If the address is in use at a later retry, that is a real
// conflict.
void ListenAddress::try_again() {
  resolver_->look_up(endpoint_, [this](const Resolution& resolution) {
    if (bind(resolution, false) == 0) return on_bound_(take().value());
    problems_.report(*journal_, Severity::kWarning, problem_);
    timer_.after(kBindRetryPeriod);
  });
}

BoundSocket any_udp_socket() {
  for (const int family : {AF_INET6, AF_INET}) {
    if (Descriptor socket = open_socket(family, SOCK_DGRAM)) return {nullptr, std::move(socket), family};
  }
  throw std::runtime_error("cannot open a UDP socket: " + error_text());
}

}  // namespace canroute
