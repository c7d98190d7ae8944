// One bus that the gateway shares with other nodes, as the bounds see it.
//
// Other nodes always offer their most urgent frame. The gateway does not: below its priority queue is a FIFO of
// `in_flight` frames, and the frame at the head of that FIFO may be the least urgent that the gateway sends.
#pragma once

#include <vector>

#include "analysis/response_time.h"

namespace canroute {

// A stream on another port, whose frames make the gateway send on this bus at the moment when they come in.
struct Trigger {
  std::size_t port = 0;
  Demand arrivals;      // Its length is the least time that a frame takes on that port, and zero if that is no bus.
  Duration bunching{};  // How much closer together than on that bus two frames can reach the queue.
};

struct BusMember {
  std::uint32_t key = 0;
  Demand demand;                                 // With no period, it is known only to block.
  Duration shortest{};                           // On the wire, with no stuff bits.
  bool arrivals_bounded = true;                  // False once its source has no bound.
  std::optional<Response> response{Response{}};  // As far as the iteration has come.

  // The rest is for a stream that the gateway sends.
  bool from_gateway = false;
  std::optional<std::size_t> trigger;
  const void* route = nullptr;
  const void* rule = nullptr;
  const void* order_group = nullptr;
  std::uint32_t level = 0;  // The least urgent key that it may wait behind in the queue: its own, or one of its group.

  [[nodiscard]] bool is_periodic() const { return demand.period > 0ns; }
};

// What can pass a frame of the gateway.
enum class Overtaking : std::uint8_t {
  kInQueue,   // More urgent frames, until it enters the FIFO.
  kInFifo,    // More urgent frames, until it is sent.
  kAnyOrder,  // Any frame of another stream, because some bypass the queue and its limit.
};

struct BusModel {
  Duration bit_time{};
  std::uint32_t in_flight = 1;
  Overtaking overtaking = Overtaking::kInQueue;
  // Set if the gateway can miss the arbitration after each of its frames: for how long it then offers nothing.
  std::optional<Duration> pause;
  std::vector<BusMember> members;
  std::vector<Trigger> triggers;

  // Set by index_members().
  std::uint32_t gateway_level = 0;      // The least urgent key that the gateway sends.
  std::vector<std::size_t> by_urgency;  // Places in `members`.

  // Call it when all members are there. It also sets their `level`.
  void index_members();
  // Whether frames of the gateway that are more urgent than `key` can pile up while less urgent ones use the bus.
  [[nodiscard]] bool holds_back_frames_above(std::uint32_t key) const { return pause || gateway_level > key; }
  // Whether a member can only delay the gateway by starting while the gateway offers nothing.
  [[nodiscard]] bool only_blocks_gateway(const BusMember& member) const {
    return !member.from_gateway && (member.key > gateway_level || !member.is_periodic());
  }
};

}  // namespace canroute
