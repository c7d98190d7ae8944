// The stage of a route with "multi_frame": it asks the rules once for each message, and sends the message on.
//
// A message whose rule needs only its id and size is streamed, which means that each frame goes on as it comes. Any
// other is collected, and then sent again. To collect a connection, the route answers in the receiver's name.
#pragma once

#include "gateway/route.h"
#include "messages/reassembler.h"

namespace canroute {

class Route::Messages final : private SessionObserver {
 public:
  Messages(Route& route, const MultiFrame& settings);

  void connect();
  void stop_receiving();
  void stop_sending();
  [[nodiscard]] std::uint64_t frames_to_send() const { return outbox_.frames_to_send(); }

  void process(const Frame& frame, const Origin& origin);
  std::optional<const PortState*> take_reply(const HeardReply& reply);
  // For a passage that has a whole message.
  void send(const Outlet& outlet, const Passage& passage, Recipients recipients);
  // Gives a message that the rules have made the next counter of its id, in case it leaves as a fast packet.
  void number_afresh(const Passage& passage);

 private:
  // What the route has decided about one session.
  struct Decision {
    enum class Mode : std::uint8_t { kDrop, kStream, kCollect };
    // The route's part as the receiver of a connection.
    enum class Answer : std::uint8_t { kNone, kListening, kReceiving, kAwaitingResult };

    Mode mode = Mode::kDrop;
    Outcome outcome = Outcome::kFiltered;  // Of the frames that come in mode kDrop.
    bool rule_has_run = false;
    bool was_counted = false;  // As a message.
    std::uint32_t rule = Matcher::kNoRule;
    Frame head;  // As the rule has left it.
    Origin origin;
    MessagePart part;
    std::uint64_t collected_frames = 0;
    Answer answer = Answer::kNone;
    TimePoint answer_by = kNever;
    std::uint32_t window_end = 0;
  };

  void begun(MessageSession& session) override;
  void took(MessageSession& session, const Frame& frame, bool from_receiver) override;
  void completed(MessageSession& session) override;
  void ended(MessageSession& session, MessageEvent how) override;
  void rejected(const Frame& frame, std::optional<MessageEvent> why) override;

  void process_single(const Frame& frame, const Origin& origin);
  // The first rule for which `takes` holds, of those that match the id.
  template <typename Takes>
  std::uint32_t find_rule(const Frame& head, Takes takes) const;
  void decide_by_header(MessageSession& session, Decision& decision);
  void collect(MessageSession& session, Decision& decision);
  void drop_frames(const Frame& frame, const Origin& origin, Outcome outcome, std::uint64_t count,
                   std::uint32_t rule = Matcher::kNoRule);
  void count(MessageEvent event);
  void note(const MessageSession& session, std::string_view what);
  void watch(const MessageSession& session);
  void on_timer();

  // In route_messages_out.cpp.
  j1939::Channel channel_on(const Outlet& outlet, const MessageSession& session);
  [[nodiscard]] Handling transport_handling(std::uint32_t rule, const Outlet& outlet, j1939::Channel channel) const;
  bool claim_channels(const MessageSession& session);
  void stream(const MessageSession& session, const Frame& frame, bool from_receiver);
  [[nodiscard]] bool waits_in_a_queue(const MessageSession& session);
  std::uint8_t& last_sequence_of(std::uint32_t id);

  // In route_messages_replies.cpp.
  void send_to_sender(const MessageSession& session, const Frame& frame, TimePoint received);
  void answer(const MessageSession& session, const j1939::Control& control);
  void offer_to_receive(MessageSession& session);
  void follow_connection(MessageSession& session, const Frame& frame, bool from_receiver);
  void ask_for_window(MessageSession& session);
  void conclude(MessageSession& session, bool delivered);
  void answer_in_time(MessageSession& session);
  void on_result(MessageEvent result, std::uint64_t cause);

  Route& route_;
  Matcher by_id_;
  Reassembler reassembler_;
  std::vector<Decision> decisions_;  // By slot.
  Outbox outbox_;
  MessageBuffer incoming_;    // For a single frame that is treated as a message.
  MessageBuffer in_hand_;     // What the actions work on.
  MessageBuffer translated_;  // With the addresses of one port.
  Origin origin_;             // Of the frame in hand.
  std::uint64_t cause_ = 0;   // See Outbox::Dispatch.
  bool was_refused_ = false;  // By the outbox.
  // For each source port, the addresses that have answered beyond the route and have not been heard on that port since.
  std::vector<std::bitset<256>> far_addresses_;
  std::array<std::uint8_t, 1024> last_sequences_{};  // By a hash of the id.
  Timer timer_;
};

}  // namespace canroute
