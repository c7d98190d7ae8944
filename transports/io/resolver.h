// Looks up host names.
#pragma once

#include <functional>
#include <map>
#include <memory>

#include "transports/io/address.h"
#include "transports/io/control_loop.h"

namespace canroute {

struct Resolution {
  std::vector<Address> addresses;  // IPv4 first, since that is all that most peers listen on.
  std::string problem;
};

// Blocks.
Resolution resolve(const Endpoint& endpoint);

// Control thread. It never calls back during a call, nor after it has been destroyed.
class Resolver {
 public:
  using ByEndpoint = std::map<std::string, Resolution>;  // The key is Endpoint::text().

  explicit Resolver(ControlLoop& loop) : loop_(loop) {}
  void look_up(const Endpoint& endpoint, std::function<void(const Resolution&)> done);
  // Calls back when all have been looked up, or after `limit` with those that have. One such call at a time.
  void look_up_all(const std::vector<Endpoint>& endpoints, Duration limit, std::function<void(ByEndpoint)> done);

 private:
  ControlLoop& loop_;
  std::shared_ptr<bool> alive_ = std::make_shared<bool>();
  std::unique_ptr<ControlTimer> limit_timer_;
};

}  // namespace canroute
