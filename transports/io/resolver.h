// Resolves host names, either blocking or on worker threads.
#pragma once

#include <functional>
#include <map>
#include <memory>

#include "transports/io/address.h"
#include "transports/io/control_loop.h"

namespace canroute {

struct Resolution {
  std::vector<Address> addresses;  // IPv4 addresses come first, since most peers listen only on IPv4.
  std::string problem;
};

// Blocks. Reports every failure in `problem`, instead of throwing.
Resolution resolve(const Endpoint& endpoint);

// Resolves without blocking. Control thread. A callback never runs from inside the call that started the look-up, or
// after the Resolver has been destroyed.
class Resolver {
 public:
  using ByEndpoint = std::map<std::string, Resolution>;  // The key is Endpoint::text().

  explicit Resolver(ControlLoop& loop) : loop_(loop) {}
  void look_up(const Endpoint& endpoint, std::function<void(const Resolution&)> done);
  // Calls `done` when all endpoints are resolved, or after `limit` with the results so far. Only one such call may be
  // pending at a time.
  void look_up_all(const std::vector<Endpoint>& endpoints, Duration limit, std::function<void(ByEndpoint)> done);

 private:
  ControlLoop& loop_;
  std::shared_ptr<bool> alive_ = std::make_shared<bool>();
  std::unique_ptr<ControlTimer> limit_timer_;
};

}  // namespace canroute
