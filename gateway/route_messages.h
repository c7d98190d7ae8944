// The extra stage of a route with "multi_frame". It runs the rules once per message, and forwards the message.
//
// If the rule needs only the message's id and size, the message is "streamed": each frame is forwarded as it arrives.
// Any other message is "collected": reassembled, and then segmented and sent again. To collect a J1939 connection, the
// route answers the sender on behalf of the receiver.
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
  std::optional<const PortState*> take_reply(const ReceivedReply& reply);
  // Sends the complete message that `passage` carries.
  void send(const Outlet& outlet, const Passage& passage, Recipients recipients);
  // Gives a new or changed message the next fast-packet sequence counter for its id, in case it is sent as a fast
  // packet.
  void assign_next_sequence(const Passage& passage);

 private:
  // What the route has decided about one session.
  struct Decision {
    enum class Mode : std::uint8_t { kDrop, kStream, kCollect };
    // The route's state when it answers a connection on behalf of the receiver.
    enum class Answer : std::uint8_t { kNone, kListening, kReceiving, kAwaitingResult };

    Mode mode = Mode::kDrop;
    Outcome outcome = Outcome::kFiltered;  // How frames are counted in mode kDrop.
    bool rule_has_run = false;
    bool was_counted = false;  // The message's MessageEvent has been counted.
    std::uint32_t rule = Matcher::kNoRule;
    Frame head;  // The message's id and flags, after the rule has run.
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
  // The first rule whose Match satisfies `takes`, searching from the first rule that matches the id.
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
  std::vector<Decision> decisions_;  // Indexed by MessageSession::slot.
  Outbox outbox_;
  MessageBuffer incoming_;      // For a single frame that is treated as a message.
  MessageBuffer working_copy_;  // The copy that the actions work on.
  MessageBuffer translated_;    // A copy with the J1939 addresses of one destination port.
  Origin origin_;               // The origin of the current frame.
  std::uint64_t cause_ = 0;     // See Outbox::Dispatch.
  bool was_refused_ = false;    // The outbox had no room for the current message.
  // For each source port, the addresses known to be on the far side of the route: they have answered there, and have
  // not been seen on the source port since.
  std::vector<std::bitset<256>> far_addresses_;
  std::array<std::uint8_t, 1024> last_sequences_{};  // Fast-packet sequence counters, indexed by a hash of the id.
  Timer timer_;
};

}  // namespace canroute
