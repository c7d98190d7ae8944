#include "transports/tcp/beacon.h"

#include <fmt/core.h>

#include <climits>

namespace canroute {
namespace {

std::string xml_text(std::string_view text) {
  std::string result;
  for (const char letter : text) {
    result += std::string_view("<>&\"'").find(letter) == std::string_view::npos ? std::string(1, letter)
                                                                                : fmt::format("&#{};", int{letter});
  }
  return result;
}

}  // namespace

std::string send_beacon(const Address& target, const Endpoint& listener, const std::vector<std::string>& buses) {
  const Descriptor socket(::socket(target.family(), SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  const SocketAddress remote = target.for_socket(target.family());
  SocketAddress local;
  if (!socket || !set_option(socket.get(), SOL_SOCKET, SO_BROADCAST, 1) ||
      connect(socket.get(), remote.get(), remote.size) != 0 ||
      getsockname(socket.get(), local.get(), &local.size) != 0) {
    return error_text();
  }
  // If we listen on the wildcard address, announce the beacon's own source address instead.
  const bool any = listener.host == "0.0.0.0" || listener.host == "::";
  const Endpoint url{any ? Address::from(local.get()).host() : listener.host, listener.port};
  std::array<char, HOST_NAME_MAX + 1> name{};
  gethostname(name.data(), name.size() - 1);
  std::string text = fmt::format(R"(<CANBeacon name="{}" type="SocketCAN" description="canroute"><URL>can://{}</URL>)",
                                 xml_text(name.data()), xml_text(url.text()));
  for (const std::string& bus : buses) text += fmt::format(R"(<Bus name="{}"/>)", xml_text(bus));
  text += "</CANBeacon>";
  return send(socket.get(), text.data(), text.size(), 0) < 0 ? error_text() : "";
}

}  // namespace canroute
