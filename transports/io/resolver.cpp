#include "transports/io/resolver.h"

#include <fmt/core.h>
#include <netdb.h>

#include <algorithm>
#include <thread>

namespace canroute {

Resolution resolve(const Endpoint& endpoint) {
  if (const auto number = Address::from_number(endpoint.host, endpoint.port)) return {{*number}, ""};
  const addrinfo hints{.ai_family = AF_UNSPEC, .ai_socktype = SOCK_STREAM};
  addrinfo* list = nullptr;
  if (const int error = getaddrinfo(endpoint.host.c_str(), nullptr, &hints, &list); error != 0) {
    return {{}, fmt::format("cannot look up {}: {}", endpoint.host, gai_strerror(error))};
  }
  Resolution result;
  for (const addrinfo* entry = list; entry != nullptr; entry = entry->ai_next) {
    result.addresses.emplace_back(Address::from(entry->ai_addr)).port = endpoint.port;
  }
  freeaddrinfo(list);
  std::stable_partition(result.addresses.begin(), result.addresses.end(), std::mem_fn(&Address::is_v4));
  return result;
}

void Resolver::look_up(const Endpoint& endpoint, std::function<void(const Resolution&)> done) {
  const auto answer = [mailbox = loop_.mailbox(), alive = std::weak_ptr(alive_),
                       done = std::move(done)](Resolution result) {
    mailbox->post([alive, done, result = std::move(result)] {
      if (!alive.expired()) done(result);
    });
  };
  if (Address::from_number(endpoint.host, endpoint.port)) return answer(resolve(endpoint));
  try {
    std::thread([answer, endpoint] { answer(resolve(endpoint)); }).detach();
  } catch (const std::system_error& error) {
    answer({{}, fmt::format("cannot look up {}: {}", endpoint.host, error.what())});
  }
}

}  // namespace canroute
