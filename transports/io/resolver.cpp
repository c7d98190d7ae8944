#include "transports/io/resolver.h"

#include <fmt/core.h>

#include <algorithm>
#include <boost/asio/io_context.hpp>
#include <boost/asio/ip/tcp.hpp>

namespace canroute {
namespace {

Resolution failed_look_up(const Endpoint& endpoint, std::string_view cause) {
  return {{}, fmt::format("cannot look up {}: {}", endpoint.host, cause)};
}

}  // namespace

// Asio's asynchronous resolver has only one thread, and blocks at shutdown until a look-up ends. So we call Asio's
// blocking resolver on our own worker threads.
Resolution resolve(const Endpoint& endpoint) try {
  if (const auto number = Address::from_number(endpoint.host, endpoint.port)) return {{*number}, ""};
  using AsioResolver = boost::asio::ip::tcp::resolver;
  Resolution result;
  boost::asio::io_context context;
  boost::system::error_code error;
  for (const auto& entry : AsioResolver(context).resolve(endpoint.host, std::to_string(endpoint.port),
                                                         AsioResolver::numeric_service, error)) {
    result.addresses.push_back(Address::from(entry.endpoint().data()));
  }
  if (error) return failed_look_up(endpoint, error.message());
  std::stable_partition(result.addresses.begin(), result.addresses.end(), std::mem_fn(&Address::is_v4));
  return result;
} catch (const std::exception& error) {  // Such as a lack of memory.
  return failed_look_up(endpoint, error.what());
}

void Resolver::look_up(const Endpoint& endpoint, std::function<void(const Resolution&)> done) {
  const auto answer = [mailbox = loop_.mailbox(), alive = std::weak_ptr(alive_),
                       done = std::move(done)](Resolution result) {
    mailbox->post([alive, done, result = std::move(result)] {
      if (!alive.expired()) done(result);
    });
  };
  const auto or_answer_failure = [answer, endpoint](const auto& attempt) {
    try {
      attempt();
    } catch (const std::exception& error) {
      answer(failed_look_up(endpoint, error.what()));
    }
  };
  const auto work = [=] { or_answer_failure([&] { answer(resolve(endpoint)); }); };
  if (Address::from_number(endpoint.host, endpoint.port)) return work();
  or_answer_failure([&] { loop_.name_lookups().run(work); });
}

void Resolver::look_up_all(const std::vector<Endpoint>& endpoints, Duration limit,
                           std::function<void(ByEndpoint)> done) {
  const auto results = std::make_shared<ByEndpoint>();
  const auto missing = std::make_shared<std::size_t>(endpoints.size());
  limit_timer_ = std::make_unique<ControlTimer>(loop_, [results, missing, done = std::move(done)] {
    *missing = 0;
    done(*results);
  });
  limit_timer_->after(endpoints.empty() ? 0s : limit);
  for (const Endpoint& endpoint : endpoints) {
    look_up(endpoint, [this, results, missing, key = endpoint.text()](const Resolution& resolution) {
      if (*missing == 0) return;  // The time limit has passed.
      (*results)[key] = resolution;
      if (--*missing == 0) limit_timer_->after(0s);
    });
  }
}

}  // namespace canroute
