#include "cli/systemd.h"

#include <sys/un.h>

#include <cstddef>
#include <cstdlib>

#include "text/text.h"
#include "transports/io/descriptor.h"

namespace canroute {
namespace {

std::string_view environment(const char* name) {
  const char* value = std::getenv(name);  // NOLINT(concurrency-mt-unsafe): nothing sets the environment.
  return value != nullptr ? value : "";
}

}  // namespace

void notify_systemd(std::string_view state) {
  const std::string_view path = environment("NOTIFY_SOCKET");
  sockaddr_un address{.sun_family = AF_UNIX};
  if (path.empty() || path.size() >= sizeof address.sun_path) return;
  path.copy(&address.sun_path[0], path.size());
  if (path[0] == '@') address.sun_path[0] = '\0';
  const Descriptor socket(::socket(AF_UNIX, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  sendto(socket.get(), state.data(), state.size(), MSG_NOSIGNAL, reinterpret_cast<const sockaddr*>(&address),
         static_cast<socklen_t>(offsetof(sockaddr_un, sun_path) + path.size()));
}

std::optional<Duration> watchdog_period() {
  const auto limit = to_integer<std::int64_t>(environment("WATCHDOG_USEC"));
  if (!limit || *limit <= 0 || to_integer<pid_t>(environment("WATCHDOG_PID")).value_or(getpid()) != getpid())
    return std::nullopt;
  return std::chrono::microseconds(*limit) / 3 + 1ms;
}

}  // namespace canroute
