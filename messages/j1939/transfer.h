// The sender's side of one J1939 transport session. Takes the time as an argument, and does not allocate.
#pragma once

#include "messages/j1939/transport.h"
#include "messages/settings.h"

namespace canroute::j1939 {

class Transfer {
 public:
  class Sink {
   public:
    virtual ~Sink() = default;
    virtual void send(const Frame& frame) = 0;
    // Whether frames passed to send() are still waiting to reach the bus. Timeouts do not run meanwhile.
    [[nodiscard]] virtual bool is_busy() const = 0;
  };

  // Sends nothing yet. `message` must stay valid and unchanged until result() is set.
  void prepare(std::uint32_t id, const LongMessage& message, Framing framing);
  void start(TimePoint now, Sink& sink);
  // To be called at due().
  void step(TimePoint now, Sink& sink);
  // Handles the reply and returns true if it belongs to this session.
  bool take_reply(Channel from, const Control& reply, TimePoint now, Sink& sink);
  // Ends the session now. A broadcast sends its remaining packets without pauses, and a connection sends an abort.
  void cut_short(Sink& sink);

  [[nodiscard]] Channel channel() const { return channel_; }
  [[nodiscard]] TimePoint due() const { return due_; }
  [[nodiscard]] bool was_answered() const { return answered_; }
  [[nodiscard]] std::optional<MessageEvent> result() const { return result_; }

 private:
  [[nodiscard]] Control announcement(Control::Kind kind) const;
  void send_window(std::uint32_t first, std::uint32_t count, Sink& sink);
  void step_broadcast(TimePoint now, Sink& sink);
  void step_overheard(TimePoint now, Sink& sink);
  void give_up(AbortReason reason, MessageEvent result, Sink& sink);

  std::span<const std::uint8_t> payload_;
  Channel channel_;
  std::uint32_t pgn_ = 0;
  std::uint32_t priority_ = 0;
  std::uint32_t packets_ = 0;
  std::uint32_t next_ = 1;
  std::uint64_t packets_sent_ = 0;
  bool overheard_ = false;
  bool answered_ = false;
  bool was_busy_ = false;
  TimePoint active_;
  TimePoint progressed_;
  TimePoint due_;
  std::optional<MessageEvent> result_;
};

}  // namespace canroute::j1939
