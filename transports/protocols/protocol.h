// Wire protocols for tunnels and adapters. A protocol owns no socket and does not allocate for a frame.
#pragma once

#include <memory>
#include <span>

#include "text/byte_order.h"
#include "time/scheduler.h"
#include "transports/definition.h"
#include "transports/port.h"

namespace canroute {

// No protocol needs more bytes for one frame.
inline constexpr std::size_t kMaxRecordSize = 256;
using RecordBuffer = std::span<std::uint8_t, kMaxRecordSize>;

// What a protocol's session needs to know.
struct SessionOptions {
  std::string bus;
  bool error_frames = false;
  BusSettings far_bus;  // Behind the adapter or converter, if its rate is given.
  bool listen_only = false;
  std::string bit_timing;  // Hex digits for SLCAN's s command, in place of the computed ones.
};

// The connection, as a session sees it.
class SessionHost {
 public:
  virtual ~SessionHost() = default;
  virtual Scheduler& scheduler() = 0;
  // For greetings and replies.
  virtual void write(std::string_view text) = 0;
  virtual void deliver(const Frame& frame) = 0;
  // Queues a frame for the peer that the session had not wanted when it came.
  virtual void send_later(const Frame& frame) = 0;
  // Counts a record that was skipped.
  virtual void malformed() = 0;
  // Ends the connection.
  virtual void fail(std::string cause) = 0;
  // The handshake is done, and frames may flow. False if the connection is turned away after all.
  virtual bool established() = 0;
  // While held, frames wait in the backlog in their order.
  virtual void hold(bool held) = 0;
  // Moves the connection to the port that offers this bus. False if there is none.
  virtual bool select_bus(std::string_view name) = 0;
  [[nodiscard]] virtual const SessionOptions& options() const = 0;
  virtual Journal& journal() = 0;
  virtual PortCondition& condition() = 0;
  // For a session that awaits replies: the oldest frame without one has been sent, or is lost for this reason.
  virtual void settle_oldest_frame(std::optional<DropReason> loss) = 0;
  // An adapter has told its error state.
  virtual void report_state(const Frame& error_frame) = 0;
  // These three are for a protocol that carries diagnostic messages.
  virtual Reception deliver_message(const DiagnosticMessage& request) = 0;
  virtual void resume_messages() = 0;
  // Takes as much as the connection has room for, and returns how much that was. Session::write_more() follows.
  virtual std::size_t write_some(Bytes bytes) = 0;
  // These three are for a session that opens backlogs itself. If the stream has no room, nothing is written, and
  // Session::write_more() follows when it has.
  virtual bool write_packet(Bytes length, Bytes packet) = 0;
  // Whether this many frames will all leave with the next acknowledgement.
  [[nodiscard]] virtual bool awaits_only_acknowledgement(std::size_t frames) const = 0;
  // When the bytes in hand arrived.
  [[nodiscard]] virtual TimePoint arrival() const = 0;
};

// One connection's state in a protocol.
class Session {
 public:
  virtual ~Session() = default;
  virtual void start() = 0;
  // Handles the first message in `input`, and returns its size; 0 if it is not whole yet.
  virtual std::size_t decode(Bytes input) = 0;
  // Whether the peer has asked for this frame.
  virtual bool wants(const Frame& frame) { return !frame.error; }
  virtual std::size_t encode(const Frame& frame, TimePoint received, RecordBuffer out) = 0;
  // Whether a frame counts as sent only when the session settles it, instead of when it is written.
  [[nodiscard]] virtual bool awaits_replies() const { return false; }
  // How many frames may be encoded now.
  [[nodiscard]] virtual std::size_t room() const { return Backlog::kMostTaken; }
  [[nodiscard]] virtual bool opens_own_backlogs() const { return false; }
  // See Link::send_message.
  virtual Delivery send_message(const DiagnosticMessage& /*response*/) { return Delivery::kImpossible; }
  // All that the session had written has gone into the stream.
  virtual void write_more() {}
};

struct Record {
  enum class Status : std::uint8_t { kFrame, kIncomplete, kSkipped, kUnframed };  // kUnframed: the size is unknown too.
  Status status = Status::kIncomplete;
  std::size_t size = 0;
};

struct DatagramFormat;

struct Protocol {
  std::string_view name;
  std::uint16_t default_port;  // 0 where there is none.
  bool (*can_carry)(const Frame&);
  std::unique_ptr<Session> (*make_session)(SessionHost&, bool is_server);
  // Null for a protocol that does not run over UDP.
  std::size_t (*encode_record)(const Frame&, RecordBuffer) = nullptr;
  // Null unless a datagram's records are the same as a stream's. It takes a fresh frame.
  Record (*decode_record)(Bytes, Frame&) = nullptr;
  const DatagramFormat* datagrams = nullptr;
  // A datagram's header numbers it, and the datagram may end with our trailer.
  bool numbers_datagrams = false;
  // Each record names one of several buses, so ports share packets. Over TCP these are sent as they are, in place of a
  // session.
  bool has_numbered_buses = false;
  // One listener offers several buses, which its clients open by name. It can announce them and pass on error frames.
  bool has_named_buses = false;
  // Throws BadInput if a client cannot tell its peer these options. Null if there is nothing to tell.
  void (*check_client_options)(const SessionOptions&) = nullptr;
};

extern const Protocol kCannelloni;
extern const Protocol kSocketcand;
extern const Protocol kSlcan;
extern const Protocol kWaveshare;
extern const Protocol kIeee1722;
// The first is the default.
inline constexpr std::array<const Protocol*, 5> kProtocols = {&kCannelloni, &kSocketcand, &kSlcan, &kWaveshare,
                                                              &kIeee1722};

// The protocol that these first bytes of a stream or datagram belong to, or an empty text.
std::string_view recognise_protocol(Bytes start);
// "it seems to speak X, not Y", or what it sent if that is unknown.
std::string wrong_protocol(Bytes start, const Protocol& expected);

}  // namespace canroute
