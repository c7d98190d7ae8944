// Reassembles the multi-frame messages in a stream of J1939 or NMEA 2000 frames. It never sends, takes the time as an
// argument, and allocates only in its constructor.
#pragma once

#include <vector>

#include "messages/j1939/transport.h"
#include "messages/settings.h"

namespace canroute {

// The state of one message that is being received.
struct MessageSession {
  std::size_t slot = 0;    // Below max_sessions, for observers that keep state of their own.
  std::uint64_t lane = 0;  // Tells apart the buses or peers that one reassembler listens to.
  Frame first;             // Its first frame.
  Frame head;              // Its id, as if it fitted one frame.
  std::uint32_t size = 0;
  std::uint32_t packets = 0;         // The number of frames that carry its data.
  std::uint32_t received = 0;        // How many of those have come in order.
  std::uint32_t largest_window = 0;  // The most packets per CTS that the sender allows.
  bool has_gap = false;              // A connection has missed packets. Its receiver may ask for them again.
  bool was_complete = false;
  bool collects = false;  // Set by the observer to have the data stored. It must fit in `message`.
  TimePoint active;
  MessageBuffer message;  // The envelope is filled in even if the data is not collected.

  [[nodiscard]] Framing framing() const { return message->envelope.arrived_by; }
  [[nodiscard]] j1939::Channel channel() const { return j1939::Channel::of(first); }
  [[nodiscard]] std::uint32_t pgn() const { return j1939::pgn(head.id); }

 private:
  friend class Reassembler;
  std::array<std::uint8_t, kMaxClassicLength> previous_{};  // The previous frame's data, to detect duplicates.
  std::uint32_t offset_ = 0;                                // The packet offset in an extended connection.
  std::uint32_t overtaken_ = 0;                             // Newer fast packets begun with the same id.
  bool open_ = false;
};

// took() is called for each frame of a session, between begun() and ended(). Any callback may close the session.
class SessionObserver {
 public:
  virtual ~SessionObserver() = default;
  virtual void begun(MessageSession& session) = 0;
  virtual void took(MessageSession& /*session*/, const Frame& /*frame*/, bool /*from_receiver*/) {}
  // All the data is there. A connection stays open for its acknowledgement.
  virtual void completed(MessageSession& session) = 0;
  virtual void ended(MessageSession& /*session*/, MessageEvent /*how*/) {}
  // A frame that belongs to no session. `why` is empty if ended() has just reported the reason for the frame's session.
  virtual void rejected(const Frame& /*frame*/, std::optional<MessageEvent> /*why*/) {}
};

class Reassembler {
 public:
  // No sender gets more sessions than this, so that a flood from one leaves room for the others.
  static constexpr std::size_t kMaxSessionsOfOneSender = 32;

  Reassembler(MultiFrame settings, SessionObserver& observer);

  [[nodiscard]] const MultiFrame& settings() const { return settings_; }
  [[nodiscard]] bool is_part(const Frame& frame) const { return settings_.is_part(frame); }
  // Requires is_part(frame).
  void take(const Frame& frame, std::uint64_t lane, TimePoint now);
  // Reports a reply from a connection's receiver that is on another bus, and so does not pass through take().
  void note_reply(MessageSession& session, const j1939::Control& reply, TimePoint now);
  void close(MessageSession& session, MessageEvent how);
  void close_all(MessageEvent how);
  void expire(TimePoint now);

  [[nodiscard]] static TimePoint expiry_of(const MessageSession& session);
  // `visit` may close the session that it is given, and no other.
  template <typename Visit>
  void for_each_open(Visit visit) {
    for (std::size_t i = open_.size(); i-- > 0;) visit(*open_[i].session);
  }

 private:
  struct Key {
    std::uint64_t lane;
    std::uint32_t channel;  // An id without its priority. For a fast packet, those bits hold the counter.
    MessageSession* session;
  };

  MessageSession* find(std::uint64_t lane, std::uint32_t channel, TimePoint now);
  MessageSession* open(const Frame& frame, std::uint64_t lane, std::uint32_t channel, TimePoint now);
  void begin(MessageSession& session);
  void take_fast_packet(const Frame& frame, std::uint64_t lane, TimePoint now);
  void begin_fast_packet(const Frame& frame, std::uint64_t lane, std::uint32_t channel, TimePoint now);
  void take_control(const Frame& frame, std::uint64_t lane, TimePoint now);
  void announce(const Frame& frame, const j1939::Control& control, std::uint64_t lane, TimePoint now);
  void take_packet(MessageSession& session, const Frame& frame, std::uint32_t packet, TimePoint now);
  void fail_session(MessageSession& session, const Frame& frame, MessageEvent why);

  MultiFrame settings_;
  SessionObserver& observer_;
  std::vector<MessageSession> sessions_;
  std::vector<MessageSession*> unused_;
  std::vector<Key> open_;
};

}  // namespace canroute
