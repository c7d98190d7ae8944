// Looks up host names.
#pragma once

#include <functional>
#include <memory>

#include "transports/io/address.h"
#include "transports/io/event_loop.h"

namespace canroute {

struct Resolution {
  std::vector<Address> addresses;  // IPv4 first, since that is all that most peers listen on.
  std::string problem;
};

// Blocks.
Resolution resolve(const Endpoint& endpoint);

// A look-up can hang for half a minute, so each runs on a thread of its own that nobody waits for.
class Resolver {
 public:
  explicit Resolver(EventLoop& loop) : loop_(loop) {}
  // Calls back later on the loop, unless the resolver is gone by then.
  void look_up(const Endpoint& endpoint, std::function<void(const Resolution&)> done);

 private:
  EventLoop& loop_;
  std::shared_ptr<bool> alive_ = std::make_shared<bool>();
};

}  // namespace canroute
