// The messages that one route is sending by a J1939 transport protocol, and those that wait for their channel. Made on
// the control thread, used on the forwarding thread, where it does not allocate.
#pragma once

#include "gateway/port_state.h"
#include "messages/j1939/transfer.h"

namespace canroute {

// What the receiver of a connection has said.
struct HeardReply {
  const PortState& port;
  std::uint32_t link = 0;
  const Frame& frame;
  j1939::Control control;
  TimePoint when;
};

class Outbox {
 public:
  // Hears what became of each message, with the cause that was given for it.
  using OnResult = std::function<void(MessageEvent, std::uint64_t cause)>;

  struct Dispatch {
    PortState* port = nullptr;
    Recipients recipients;
    Handling handling;
    std::uint32_t id = 0;
    Carriage carriage = Carriage::kBroadcast;
    const PortState* came_from = nullptr;
    std::uint64_t cause = 0;  // The serial of a connection whose sender waits for the result, or 0.
  };

  Outbox(Gateway& gateway, const MultiFrame& settings, OnResult on_result);
  ~Outbox();

  // False, with no call of OnResult, if there is no room.
  bool send(const Dispatch& dispatch, const LongMessage& message);
  // Does what is due, and starts what has been waiting for a channel that is now free.
  void advance();
  void advance_soon();
  // Returns the message's dispatch if the reply was for one of these.
  std::optional<Dispatch> take_reply(const HeardReply& reply);

  [[nodiscard]] bool has(std::uint64_t cause) const;
  [[nodiscard]] bool was_answered(std::uint64_t cause) const;
  [[nodiscard]] std::uint64_t frames_to_send() const;
  // Ends the messages that `ends` picks, as Transfer::cut_short() does. Their results come without a cause.
  void cut_short(const std::function<bool(const Dispatch&)>& ends, MessageEvent result);

 private:
  struct Job;
  void drop_outdated(const Dispatch& newer);
  void try_to_start(Job& job);
  void finish(Job& job, MessageEvent result);
  void watch();

  Gateway& gateway_;
  OnResult on_result_;
  std::vector<Job> jobs_;
  std::vector<Job*> unused_;
  std::vector<Job*> open_;  // Oldest first.
  Timer timer_;
};

}  // namespace canroute
