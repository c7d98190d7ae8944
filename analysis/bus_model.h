// Worst-case response times on one bus that the gateway shares with other nodes.
//
// Other nodes always offer their most urgent frame. The gateway does not: below its queue is a FIFO of `in_flight`
// frames, and the one at its head may be the least urgent that it sends.
#pragma once

#include <vector>

#include "analysis/response_time.h"

namespace canroute {

struct BusMember {
  std::uint32_t key = 0;
  Demand demand;  // With no period, it is known only to block.
  bool from_gateway = false;
  const void* order_group = nullptr;
  bool arrivals_bounded = true;                  // False once its source has no bound.
  std::optional<Response> response{Response{}};  // As far as the iteration has come.
};

struct BusModel {
  Duration bit_time{};
  std::uint32_t in_flight = 1;
  std::optional<Duration> refill_time;  // Where the FIFO runs empty after each frame.
  std::vector<BusMember> members;

  // One round. The members' responses depend on each other, and only grow. True if any has changed.
  bool refine();
  // What the response would be if the gateway were a perfect node.
  [[nodiscard]] std::optional<Response> ideal_response(const BusMember& own) const;
  // The least urgent key that a frame of the gateway may have to wait behind.
  [[nodiscard]] std::uint32_t level_in_queue(const BusMember& own) const;
  [[nodiscard]] std::uint32_t level_on_bus() const;
};

}  // namespace canroute
