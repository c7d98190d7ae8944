// The model of one bus that the gateway shares with other nodes. Both stages of the analysis work on this model.
//
// Other nodes always offer their most urgent frame. The gateway does not: below its priority queue is a FIFO of
// `in_flight` frames, and the frame at the head of that FIFO may be the least urgent that the gateway sends.
#pragma once

#include <vector>

#include "analysis/response_time.h"

namespace canroute {

// A stream on another port whose frames make the gateway send on this bus as soon as they arrive.
struct Trigger {
  std::size_t port = 0;
  Demand arrivals;      // Its `length` is the shortest wire time on the source port, or zero if that port is not a bus.
  Duration bunching{};  // How much closer together two frames can reach the queue than they were on the source bus.
};

// One stream on the bus, sent by the gateway or by another node.
struct BusMember {
  std::uint32_t key = 0;
  Demand demand;                                 // A stream with no period counts only as blocking.
  Duration shortest{};                           // On the wire, with no stuff bits.
  bool arrivals_bounded = true;                  // False once the source stream has no bound.
  std::optional<Response> response{Response{}};  // The iteration's current value. Empty if unbounded.

  // The remaining fields are set only for a stream that the gateway sends.
  bool from_gateway = false;
  std::optional<std::size_t> trigger;
  const void* route = nullptr;
  const void* rule = nullptr;
  const void* order_group = nullptr;
  // The least urgent key that this stream can wait behind in the transmit queue: its own key, or the least urgent key
  // of its `keep_order` group.
  std::uint32_t level = 0;

  [[nodiscard]] bool is_periodic() const { return demand.period > 0ns; }
};

// Which frames can overtake a waiting frame of the gateway.
enum class Overtaking : std::uint8_t {
  kInQueue,   // More urgent frames, until the waiting frame enters the FIFO.
  kInFifo,    // More urgent frames, until the waiting frame is sent.
  kAnyOrder,  // Any frame of another stream, because offloaded frames bypass the queue and `in_flight`.
};

struct BusModel {
  Duration bit_time{};
  std::uint32_t in_flight = 1;
  Overtaking overtaking = Overtaking::kInQueue;
  // Set if the gateway can miss the arbitration after each of its frames. The value is how long it then offers no
  // frame.
  std::optional<Duration> pause;
  std::vector<BusMember> members;
  std::vector<Trigger> triggers;

  // Set by index_members().
  std::uint32_t gateway_level = 0;      // The least urgent key that the gateway sends.
  std::vector<std::size_t> by_urgency;  // Indices into `members`.

  // Call this after all members have been added. It also sets each member's `level`.
  void index_members();
  // Whether frames of the gateway that are more urgent than `key` can pile up while less urgent ones use the bus.
  [[nodiscard]] bool holds_back_frames_above(std::uint32_t key) const { return pause || gateway_level > key; }
  // Whether a member can only delay the gateway by starting while the gateway offers nothing.
  [[nodiscard]] bool only_blocks_gateway(const BusMember& member) const {
    return !member.from_gateway && (member.key > gateway_level || !member.is_periodic());
  }
};

}  // namespace canroute
