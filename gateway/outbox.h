// Sends a route's messages with a J1939 transport protocol, and holds the messages that are waiting for a free channel.
// Constructed on the control thread and used on the forwarding thread, where it does not allocate.
#pragma once

#include "gateway/port_state.h"
#include "messages/j1939/transfer.h"

namespace canroute {

// A control frame from the receiver of a J1939 connection: clear to send, acknowledgement or abort.
struct ReceivedReply {
  const PortState& port;
  std::uint32_t link = 0;
  const Frame& frame;
  j1939::Control control;
  TimePoint when;
};

class Outbox {
 public:
  // Called with the result of each message, and the `cause` of its Dispatch.
  using OnResult = std::function<void(MessageEvent, std::uint64_t cause)>;

  struct Dispatch {
    PortState* port = nullptr;
    Recipients recipients;
    Handling handling;
    std::uint32_t id = 0;
    Framing framing = Framing::kBroadcast;
    const PortState* came_from = nullptr;
    std::uint64_t cause = 0;  // The serial of the incoming connection whose sender waits for the result, or 0.
  };

  Outbox(Gateway& gateway, const MultiFrame& settings, OnResult on_result);
  ~Outbox();

  // Returns false, without calling OnResult, if there is no room.
  bool send(const Dispatch& dispatch, const LongMessage& message);
  // Sends the frames that are due, and starts the messages whose channel has become free.
  void advance();
  void advance_soon();
  // If the reply belongs to a message in this outbox, handles it and returns that message's Dispatch.
  std::optional<Dispatch> take_reply(const ReceivedReply& reply);

  [[nodiscard]] bool has(std::uint64_t cause) const;
  [[nodiscard]] bool was_answered(std::uint64_t cause) const;
  [[nodiscard]] std::uint64_t frames_to_send() const;
  // Aborts each message for which `ends` returns true; see Transfer::cut_short(). OnResult gets a `cause` of 0.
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
