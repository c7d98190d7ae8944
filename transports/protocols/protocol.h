// The interface of the wire protocols for tunnels and adapters. A protocol owns no socket and does not allocate for a
// frame.
//
// A Protocol describes what a protocol can do. On a stream, it creates one Session for each connection, and the session
// reaches its connection through SessionHost. A record is the encoding of one frame.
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

// The port's settings that a session needs.
struct SessionOptions {
  std::string bus;
  bool error_frames = false;
  BusSettings far_bus;  // The bus behind the adapter or converter, if its bit rate is configured.
  bool listen_only = false;
  std::string bit_timing;  // Hex digits for SLCAN's "s" command, to use instead of the computed bit timing.
};

// The connection, as a session sees it.
class SessionHost {
 public:
  virtual ~SessionHost() = default;
  virtual Scheduler& scheduler() = 0;
  // Sends protocol text, such as a greeting or a reply.
  virtual void write(std::string_view text) = 0;
  virtual void deliver(const Frame& frame) = 0;
  // Queues a frame for the peer that Session::wants() had declined earlier.
  virtual void send_later(const Frame& frame) = 0;
  // Counts a record that was skipped.
  virtual void malformed() = 0;
  // Ends the connection.
  virtual void fail(std::string cause) = 0;
  // Reports that the handshake is done and frames may flow. Returns false if the port refuses the connection, for
  // example because it has too many peers.
  virtual bool established() = 0;
  // Pauses or resumes sending. While paused, frames wait in the backlog and keep their order.
  virtual void hold(bool held) = 0;
  // Moves the connection to the port that offers this bus. False if there is none.
  virtual bool select_bus(std::string_view name) = 0;
  [[nodiscard]] virtual const SessionOptions& options() const = 0;
  virtual Journal& journal() = 0;
  virtual PortCondition& condition() = 0;
  // For a session that awaits replies: counts the oldest unanswered frame as sent, or as dropped if `loss` is set.
  virtual void complete_oldest_frame(std::optional<DropReason> loss) = 0;
  // Passes on the error state that an adapter has reported.
  virtual void report_state(const Frame& error_frame) = 0;
  // The next three functions are for a protocol that carries diagnostic messages.
  virtual Reception deliver_message(const DiagnosticMessage& request) = 0;
  virtual void resume_messages() = 0;
  // Writes as many bytes as fit, and returns their number. Session::write_more() is called when there is room again.
  virtual std::size_t write_some(Bytes bytes) = 0;
  // The next three functions are for a session that opens backlogs itself. If the stream has no room, write_packet()
  // writes nothing and returns false, and Session::write_more() is called when there is room again.
  virtual bool write_packet(Bytes length, Bytes packet) = 0;
  // Whether this many frames would all leave as soon as the next TCP ACK arrives.
  [[nodiscard]] virtual bool leaves_with_next_ack(std::size_t frames) const = 0;
  // When the bytes that are being decoded arrived.
  [[nodiscard]] virtual TimePoint arrival() const = 0;
};

// One connection's state in a protocol.
class Session {
 public:
  virtual ~Session() = default;
  virtual void start() = 0;
  // Handles the first message in `input`, and returns its size. Returns 0 if the message is still incomplete.
  virtual std::size_t decode(Bytes input) = 0;
  // Whether the peer has asked for this frame.
  virtual bool wants(const Frame& frame) { return !frame.error; }
  virtual std::size_t encode(const Frame& frame, TimePoint received, RecordBuffer out) = 0;
  // If true, a frame counts as sent only when the session reports its result to the host, and not when it is written.
  [[nodiscard]] virtual bool awaits_replies() const { return false; }
  // How many frames may be encoded now.
  [[nodiscard]] virtual std::size_t room() const { return Backlog::kMaxTaken; }
  [[nodiscard]] virtual bool opens_own_backlogs() const { return false; }
  // See Link::send_message.
  virtual Delivery send_message(const DiagnosticMessage& /*response*/) { return Delivery::kImpossible; }
  // Called when everything that the session wrote has been passed to the stream.
  virtual void write_more() {}
};

struct Record {
  // kSkipped: the record is invalid. kUnframed: its size is invalid too, so the next record cannot be found.
  enum class Status : std::uint8_t { kFrame, kIncomplete, kSkipped, kUnframed };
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
  // Null unless the protocol uses the same records in datagrams and streams. The frame must be default-constructed.
  Record (*decode_record)(Bytes, Frame&) = nullptr;
  const DatagramFormat* datagrams = nullptr;
  // A datagram has a sequence number in its header, and may end with our trailer; see trailer.h.
  bool numbers_datagrams = false;
  // Each record has a bus number, so several ports can share packets. Over TCP such a protocol has no session of its
  // own: the same packets are sent on the stream.
  bool has_numbered_buses = false;
  // One listening socket offers several buses, which clients open by name. Such a server can also announce its buses
  // and send error frames.
  bool has_named_buses = false;
  // Throws BadInput if a client cannot send these options to its peer. Null if the protocol sends no options.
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

// Guesses the protocol from the first bytes of a stream or datagram. Returns its name, or an empty text.
std::string_view recognise_protocol(Bytes start);
// An error text for unexpected input: names the protocol that the peer seems to speak, or else quotes the bytes.
std::string wrong_protocol(Bytes start, const Protocol& expected);

}  // namespace canroute
