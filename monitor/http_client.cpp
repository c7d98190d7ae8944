#include "monitor/http_client.h"

#include <fmt/core.h>

#include "text/byte_order.h"
#include "text/text.h"
#include "transports/io/descriptor.h"
#include "transports/io/resolver.h"

namespace canroute {
namespace {

constexpr timeval kAnswerTimeout{3, 0};
constexpr std::size_t kMaxHeadSize = 65536;

Descriptor connect_to(const Endpoint& endpoint) {
  const Resolution resolution = resolve(endpoint);
  std::string problem = resolution.problem;
  for (const Address& address : resolution.addresses) {
    Descriptor socket(::socket(address.family(), SOCK_STREAM | SOCK_CLOEXEC, 0));
    set_option(socket.get(), SOL_SOCKET, SO_SNDTIMEO, kAnswerTimeout);
    set_option(socket.get(), SOL_SOCKET, SO_RCVTIMEO, kAnswerTimeout);
    const SocketAddress remote = address.for_socket(address.family());
    if (connect(socket.get(), remote.get(), remote.size) == 0) return socket;
    problem = error_text(errno == EINPROGRESS ? ETIMEDOUT : errno);
  }
  throw std::runtime_error(fmt::format("no gateway answers at {}: {}; is it running? Name its monitor with --monitor",
                                       endpoint.text(), problem));
}

}  // namespace

// Uses HTTP/1.0, so that the body is never chunked and simply ends with the connection.
void http_get(const MonitorAddress& monitor, const std::string& target, bool is_stream,
              const std::function<bool(std::string_view)>& on_body) {
  const std::string address = monitor.endpoint.text();
  const Descriptor socket = connect_to(monitor.endpoint);
  const std::string request =
      fmt::format("GET {} HTTP/1.0\r\nHost: {}\r\n{}\r\n", target, address,
                  monitor.token.empty() ? "" : "Authorization: Bearer " + monitor.token + "\r\n");
  send(socket.get(), request.data(), request.size(), MSG_NOSIGNAL);
  std::string chunk(65536, '\0');
  const auto receive = [&] {
    ssize_t size = 0;
    while ((size = recv(socket.get(), chunk.data(), chunk.size(), 0)) < 0) {
      if (errno != EINTR)
        throw std::runtime_error(
            fmt::format("{} does not answer: {}", address, error_text(errno == EAGAIN ? ETIMEDOUT : errno)));
    }
    return std::string_view(chunk.data(), static_cast<std::size_t>(size));
  };

  std::string head;
  for (std::string_view part = "-";
       !part.empty() && head.size() < kMaxHeadSize && head.find("\r\n\r\n") == std::string::npos;)
    head += part = receive();
  const std::size_t end = head.find("\r\n\r\n");
  if (!head.starts_with("HTTP/1.") || end == std::string::npos)
    throw std::runtime_error(address + " is not a canroute monitor; give the monitor's address with --monitor");
  if (head.compare(8, 4, " 200") != 0) {
    if (head.size() == end + 4) head += receive();
    const std::string_view reason = trim(std::string_view(head).substr(end, 300));
    throw std::runtime_error(
        fmt::format("{} answers: {}", address, printable(reason.empty() ? head.substr(0, head.find('\r')) : reason)));
  }
  if (is_stream) set_option(socket.get(), SOL_SOCKET, SO_RCVTIMEO, timeval{});
  for (std::string_view part = std::string_view(head).substr(end + 4); on_body(part) && !(part = receive()).empty();) {
  }
}

std::string fetch_status_json(const MonitorAddress& monitor) {
  constexpr std::size_t kLargestStatus = std::size_t{64} << 20U;
  std::string body;
  http_get(monitor, "/api/status", false,
           [&](std::string_view part) { return body.append(part).size() < kLargestStatus; });
  return body;
}

std::string percent_encoded(std::string_view text) {
  std::string result;
  for (const std::uint8_t byte : bytes_of(text)) result += fmt::format("%{:02X}", byte);
  return result;
}

}  // namespace canroute
