// The interface between a transport and the gateway. All calls here are made on the forwarding thread.
//
// A transport implements Port and Link, and the gateway implements PortHost and Backlog. A port opens one link for each
// destination: its bus, or each of its peers. The gateway keeps a transmit queue, the backlog, for every open link. The
// link takes frames from the backlog only when it can send them at once, so waiting frames stay where they can be
// sorted by priority and can expire.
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
  // Frames lost while sending. These make up `dropped` in: offered = sent + dropped + waiting.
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
  // Frames lost while receiving.
  kRxOverflow,
  kMalformed,
  kRateLimited,
};
inline constexpr std::array<std::string_view, 14> kDropReasonNames = {
    "expired",     "queue_full",  "port_down", "unsupported", "superseded",  "read_only", "unwanted",
    "unconfirmed", "send_failed", "refused",   "incomplete",  "rx_overflow", "malformed", "rate_limited"};

constexpr bool is_on_the_way_in(DropReason reason) { return reason >= DropReason::kRxOverflow; }

// kUnknownBus and kOtherType count IEEE 1722 messages that were skipped, and kOtherStream counts whole packets that
// were skipped. kRetained counts retained MQTT messages, which are ignored.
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
  std::uint64_t lost = 0;   // Packets that the peer sent on this path and that did not arrive.
  std::uint64_t first = 0;  // Packets of frames that arrived on this path before their copies on the other paths.
  Duration round_trip{};    // Zero where unknown.
};

// Why the gateway has restarted a controller, or reopened an adapter's channel.
enum class ResetCause : std::uint8_t { kStalled, kBusOff, kRefusals };
inline constexpr std::array<std::string_view, 3> kResetCauseNames = {"stalled", "bus_off", "refusals"};

enum class TriggerCause : std::uint8_t { kFrame, kBusOff, kDeadline, kCommand };
inline constexpr std::array<std::string_view, 4> kTriggerCauseNames = {"frame", "bus_off", "missed_deadline",
                                                                       "command"};

// What became of a frame that has left a flight recorder's memory. kForgotten: no trigger selected the frame.
enum class RecorderResult : std::uint8_t { kWritten, kForgotten, kWriteFailed };
inline constexpr std::array<std::string_view, 3> kRecorderResultNames = {"written", "forgotten", "write_failed"};

// The state and counters that a transport keeps about its port, and that the monitor reports.
struct PortCondition {
  BusHealth health;
  BitRates rates;
  bool sees_whole_bus = true;
  bool has_controller = false;
  bool knows_bus_state = false;
  std::array<std::uint64_t, kResetCauseNames.size()> resets{};
  // Data frames recognised as a driver's error state report; see socketcan/unflagged_report.h.
  std::uint64_t unflagged_reports = 0;
  bool stalled = false;  // The link accepts no frames, or does not confirm them.
  std::array<std::uint64_t, kTunnelEventNames.size()> tunnel_events{};
  Duration round_trip{};  // Of the slowest peer; zero where unknown.
  // The largest possible error in a frame's age. Set while a peer sends the ages of its frames.
  std::optional<Duration> clock_error;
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

// A frame in a backlog, with the time when the gateway received it.
struct Outgoing {
  Frame frame;
  TimePoint received;
};

// A whole request or response, on a port that carries diagnostic messages in place of frames.
struct DiagnosticMessage {
  std::uint16_t ecu = 0;  // The logical address that a request is for, or that a response comes from.
  Bytes payload;
};

// The gateway's answer to a diagnostic request. If several "isotp" entries get the request, the result that comes first
// in this list is reported.
enum class Reception : std::uint8_t { kAccepted, kNoRoom, kUnreachable, kTooLong, kUnknownAddress };
enum class Delivery : std::uint8_t { kSent, kBusy, kImpossible };

// The transmit queue of one link.
class Backlog {
 public:
  // The most frames that a link may have taken and not yet returned through sent(), dropped() or put_back().
  static constexpr std::size_t kMaxTaken = 256;

  // Closes the link, and counts the waiting frames as dropped. Must not be called from inside Link::transmit.
  virtual ~Backlog() = default;

  [[nodiscard]] virtual std::size_t size() const = 0;
  // Whether frames have had to wait since the backlog was last empty. A congested backlog is sorted by priority.
  [[nodiscard]] virtual bool congested() const = 0;
  [[nodiscard]] virtual Duration max_age() const = 0;
  // The frame to send next, or null. The pointer is valid until it is passed to sent(), dropped() or put_back().
  virtual Outgoing* take() = 0;
  // For a busy link: sorts the backlog and returns its first frame without taking it. Null if the backlog is empty.
  virtual const Outgoing* most_urgent() = 0;
  // Frames with the same group number must be sent in the order in which they were taken. 0 means no group.
  [[nodiscard]] virtual std::uint32_t order_group(const Outgoing& outgoing) const = 0;
  virtual void sent(Outgoing& outgoing, TimePoint when) = 0;
  virtual void dropped(Outgoing& outgoing, DropReason reason) = 0;
  // Returns a taken frame to the queue. Put several frames back in the reverse order of taking them.
  virtual void put_back(Outgoing& outgoing) = 0;
  // Queues a frame that the link itself had held back, and counts it as offered.
  virtual void offer(const Frame& frame, TimePoint received) = 0;
  // Asks for a call of Link::transmit soon.
  virtual void wake() = 0;
};

class Link {
 public:
  virtual ~Link() = default;
  // Why this link will not take the frame, or nothing if it will. kUnwanted counts as a drop only if no other link of
  // the port takes the frame.
  [[nodiscard]] virtual std::optional<DropReason> refusal(const Frame& frame) = 0;
  // Sends as many frames as possible. Returns false if the remaining frames wait because the link is busy: the backlog
  // is then sorted by priority. Returns true if they should keep their order.
  virtual bool transmit(Backlog& backlog) = 0;
  // Sends the whole message or none of it. After kBusy, the link calls PortHost::resume_messages() once it has room.
  virtual Delivery send_message(const DiagnosticMessage& /*response*/) { return Delivery::kImpossible; }
};

// The gateway, as a port sees it.
class PortHost : public Journal {
 public:
  virtual Scheduler& scheduler() = 0;
  virtual PortCondition& condition() = 0;
  virtual std::unique_ptr<Backlog> open(Link& link) = 0;
  // Routes a received frame into the backlogs, without sending anything yet. On a port that has peers, `sender` is the
  // backlog of the peer that sent the frame.
  virtual void received(const Frame& frame, TimePoint when, const Backlog* sender) = 0;
  // Like received(), for a frame that came through a tunnel with its age. `origin` is when the first gateway received
  // the frame, converted to our clock. The frame's age counts from then.
  virtual void received_with_age(const Frame& frame, TimePoint when, TimePoint origin, const Backlog* sender) = 0;
  // The next three functions are for a port that carries diagnostic messages. Each message is counted as one frame.
  virtual Reception received_message(const DiagnosticMessage& request, TimePoint when, const Backlog& sender) = 0;
  virtual void resume_messages() = 0;
  // Whether any ECU that the port's testers can address is on a port that is up.
  [[nodiscard]] virtual bool reaches_an_ecu() const = 0;
  // Counts frames that were lost while receiving.
  virtual void lost(DropReason reason, std::uint64_t count) = 0;
  // Sends the frames that have been routed so far. The gateway does this after each event anyway. A port that receives
  // a long batch calls it in between, so that the first frames need not wait for the last.
  virtual void flush() = 0;
};

// A port is constructed and destroyed on the control thread, so its constructor and destructor may block.
class Port {
 public:
  virtual ~Port() = default;
  virtual void start(PortHost& host) = 0;
  // Closes every link and cancels every timer.
  virtual void stop() = 0;
  // Not null if the port's traits say `is_kernel_bus`, except in virtual time.
  virtual KernelBus* kernel_bus() { return nullptr; }
  // Tells the port whether anything uses the frames that it receives. Called before start(), and after each reload.
  virtual void set_input_wanted(bool /*is_wanted*/) {}
  // Triggers a flight recorder, which is a port whose traits say `has_trigger`. Sends no frame during the call.
  virtual void trigger(TriggerCause /*cause*/) {}
};

// Logs the controller's error state. Call it after the state has changed.
inline void report_bus_state(PortHost& host) {
  const BusState state = host.condition().health.state;
  const Severity bad = state == BusState::kBusOff ? Severity::kError : Severity::kWarning;
  host.write(state == BusState::kErrorActive ? Severity::kInfo : bad,
             std::string("the bus state is now ").append(kBusStateNames[static_cast<std::size_t>(state)]));
}

}  // namespace canroute
