// The interface between a transport and the gateway. All calls here are made on the forwarding thread.
//
// A port opens one link for each way out that it has: its bus, or each of its peers. The gateway keeps a backlog for
// every open link, and the link takes frames from it only when it can send them at once.
#pragma once

#include <array>
#include <memory>
#include <string>
#include <vector>

#include "can/bus_health.h"
#include "can/wire_time.h"
#include "text/byte_order.h"
#include "text/journal.h"
#include "time/scheduler.h"

namespace canroute {

enum class DropReason : std::uint8_t {
  // On the way out. These are the drops in: offered = sent + dropped + waiting.
  kExpired,
  kQueueFull,
  kPortDown,
  kUnsupported,
  kSuperseded,
  kReadOnly,
  kUnwanted,
  kUnconfirmed,
  kSendFailed,
  kRefused,
  kIncomplete,
  // On the way in.
  kRxOverflow,
  kMalformed,
  kRateLimited,
};
inline constexpr std::array<std::string_view, 14> kDropReasonNames = {
    "expired",     "queue_full",  "port_down", "unsupported", "superseded",  "read_only", "unwanted",
    "unconfirmed", "send_failed", "refused",   "incomplete",  "rx_overflow", "malformed", "rate_limited"};

constexpr bool is_on_the_way_in(DropReason reason) { return reason >= DropReason::kRxOverflow; }

// Three count what IEEE 1722 has skipped: two kinds of message, and whole packets. The last is for MQTT.
enum class TunnelEvent : std::uint8_t {
  kLost,
  kRepeated,
  kReordered,
  kRefused,
  kConnected,
  kUnknownBus,
  kOtherType,
  kOtherStream,
  kRetained
};
inline constexpr std::array<std::string_view, 9> kTunnelEventNames = {
    "lost", "repeated", "reordered", "refused", "connected", "unknown_bus", "other_type", "other_stream", "retained"};

// One of a tunnel's redundant paths.
struct PathCondition {
  std::string name;
  bool is_up = false;
  std::uint64_t lost = 0;   // Packets that the peer sent this way, and that did not arrive.
  std::uint64_t first = 0;  // Packets of frames that arrived this way before any other.
  Duration round_trip{};    // Zero where unknown.
};

// Why the gateway has restarted a controller, or reopened an adapter's channel.
enum class ResetCause : std::uint8_t { kStalled, kBusOff, kRefusals };
inline constexpr std::array<std::string_view, 3> kResetCauseNames = {"stalled", "bus_off", "refusals"};

enum class TriggerCause : std::uint8_t { kFrame, kBusOff, kDeadline, kCommand };
inline constexpr std::array<std::string_view, 4> kTriggerCauseNames = {"frame", "bus_off", "missed_deadline",
                                                                       "command"};

// What a flight recorder has done with the frames that it took into its memory. The others are still there.
enum class RecorderResult : std::uint8_t { kWritten, kForgotten, kWriteFailed };
inline constexpr std::array<std::string_view, 3> kRecorderResultNames = {"written", "forgotten", "write_failed"};

// What only the transport knows about its port.
struct PortCondition {
  BusHealth health;
  BitRates rates;
  bool sees_whole_bus = true;
  bool has_controller = false;
  bool knows_bus_state = false;
  std::array<std::uint64_t, kResetCauseNames.size()> resets{};
  std::uint64_t unflagged_reports = 0;  // Data frames that were taken for a driver's report of the error state.
  bool stalled = false;                 // The link takes no frames, or confirms none.
  std::array<std::uint64_t, kTunnelEventNames.size()> tunnel_events{};
  Duration round_trip{};                // Of the slowest peer; zero where unknown.
  std::optional<Duration> clock_error;  // The most by which a frame's age can be wrong. Set while a peer tells ages.
  std::vector<PathCondition> paths;
  std::array<std::uint64_t, kTriggerCauseNames.size()> triggers{};
  std::array<std::uint64_t, kRecorderResultNames.size()> recorder_frames{};

  void count(ResetCause cause) { ++resets[static_cast<std::size_t>(cause)]; }
  void count(RecorderResult result, std::uint64_t frames) {
    recorder_frames[static_cast<std::size_t>(result)] += frames;
  }
  void count(TunnelEvent event, std::uint64_t times = 1) { tunnel_events[static_cast<std::size_t>(event)] += times; }
};

class KernelBus;

struct Outgoing {
  Frame frame;
  TimePoint received;
};

// A whole request or response, on a port that carries diagnostic messages in place of frames.
struct DiagnosticMessage {
  std::uint16_t ecu = 0;  // The logical address that a request is for, or that a response comes from.
  Bytes payload;
};

// What the gateway makes of such a request. If several parts of it take the request, the first of these counts.
enum class Reception : std::uint8_t { kAccepted, kNoRoom, kUnreachable, kTooLong, kUnknownAddress };
enum class Delivery : std::uint8_t { kSent, kBusy, kImpossible };

class Backlog {
 public:
  // The most frames that a link may hold at a time.
  static constexpr std::size_t kMostTaken = 256;

  // Closes the link; what still waits is counted as dropped. Not from inside Link::transmit.
  virtual ~Backlog() = default;

  [[nodiscard]] virtual std::size_t size() const = 0;
  // Whether frames have had to wait since the backlog was last empty.
  [[nodiscard]] virtual bool congested() const = 0;
  [[nodiscard]] virtual Duration max_age() const = 0;
  // The frame to send next, or null. It stays valid until it is handed to one of the next three functions.
  virtual Outgoing* take() = 0;
  // For a link that is busy: sorts the backlog, and shows its head without taking it. Null if it is empty.
  virtual const Outgoing* most_urgent() = 0;
  // Frames of one group must leave in the order in which they are taken. 0 for none.
  [[nodiscard]] virtual std::uint32_t order_group(const Outgoing& outgoing) const = 0;
  virtual void sent(Outgoing& outgoing, TimePoint when) = 0;
  virtual void dropped(Outgoing& outgoing, DropReason reason) = 0;
  virtual void put_back(Outgoing& outgoing) = 0;  // The one taken last, first.
  // Queues a frame that the link itself has held back, counting it as offered.
  virtual void offer(const Frame& frame, TimePoint received) = 0;
  // Asks for a call of Link::transmit soon.
  virtual void wake() = 0;
};

class Link {
 public:
  virtual ~Link() = default;
  // Why this link will not take the frame, if it will not. kUnwanted is no loss if another link takes it.
  [[nodiscard]] virtual std::optional<DropReason> refusal(const Frame& frame) = 0;
  // Sends what it can. Returns false if what is left waits because the link is busy, and so may be overtaken.
  virtual bool transmit(Backlog& backlog) = 0;
  // Takes all of the message or nothing. After kBusy, the link calls PortHost::resume_messages() once it has room.
  virtual Delivery send_message(const DiagnosticMessage& /*response*/) { return Delivery::kImpossible; }
};

class PortHost : public Journal {
 public:
  virtual Scheduler& scheduler() = 0;
  virtual PortCondition& condition() = 0;
  virtual std::unique_ptr<Backlog> open(Link& link) = 0;
  // `sender` is the backlog of the peer that sent the frame, on a port that has peers. Sends nothing yet.
  virtual void received(const Frame& frame, TimePoint when, const Backlog* sender) = 0;
  // The same for a frame that another gateway first received at `origin`, by our clock. Its age counts from then.
  virtual void received_with_age(const Frame& frame, TimePoint when, TimePoint origin, const Backlog* sender) = 0;
  // These three are for a port that carries diagnostic messages. It counts each message as one frame.
  virtual Reception received_message(const DiagnosticMessage& request, TimePoint when, const Backlog& sender) = 0;
  virtual void resume_messages() = 0;
  // Whether any ECU that the port's testers can address is on a port that is up.
  [[nodiscard]] virtual bool reaches_an_ecu() const = 0;
  // For frames lost on the way in.
  virtual void lost(DropReason reason, std::uint64_t count) = 0;
  // Sends what has been routed so far. It happens anyway after each event; a long batch calls it now and then.
  virtual void flush() = 0;
};

// Made and destroyed on the control thread, where it may block.
class Port {
 public:
  virtual ~Port() = default;
  virtual void start(PortHost& host) = 0;
  // Closes every link and gives up every timer.
  virtual void stop() = 0;
  // Not null if the port's traits say `is_kernel_bus`, except in virtual time.
  virtual KernelBus* kernel_bus() { return nullptr; }
  // Whether anything takes the frames that the port receives. Called before start(), and after each reload.
  virtual void set_input_wanted(bool /*is_wanted*/) {}
  // For a port whose traits say `has_trigger`. It sends nothing before it returns.
  virtual void trigger(TriggerCause /*cause*/) {}
};

// Logs the controller's state, after it has changed.
inline void report_bus_state(PortHost& host) {
  const BusState state = host.condition().health.state;
  const Severity bad = state == BusState::kBusOff ? Severity::kError : Severity::kWarning;
  host.write(state == BusState::kErrorActive ? Severity::kInfo : bad,
             std::string("the bus state is now ").append(kBusStateNames[static_cast<std::size_t>(state)]));
}

}  // namespace canroute
