// Predicts the load and the worst-case delays of a plan. docs/analysis.md gives the method and its assumptions.
#pragma once

#include <map>

#include "analysis/response_time.h"
#include "gateway/plan.h"

namespace canroute {

// The frames that one sender sends with one id on one port.
struct MessageStream {
  std::size_t port = 0;
  Frame frame;  // The stream's longest frame.
  bool length_varies = false;
  std::string name;
  Duration period{};  // Zero if nothing limits how often the frames come.
  Duration jitter{};

  // The remaining fields are set only for a stream that the gateway sends.
  const RoutePlan* route = nullptr;
  const RulePlan* rule = nullptr;
  std::optional<std::size_t> source;  // The index of the incoming stream that causes this stream.
  bool inherits_jitter = false;       // The delay of `source` adds to the jitter of this stream.
  Duration held{};                    // How long an action such as `cyclic` can hold a value before sending it.
};

// Traffic that the analysis cannot bound, and the reason.
struct Caveat {
  std::string port;
  std::optional<TaggedId> id;
  std::string reason;
};

struct KnownTraffic {
  std::vector<MessageStream> streams;
  std::vector<Caveat> unbounded;
  std::vector<bool> fed_by_script;  // By port.
};

// The frames that a recording shows on each port, with their timestamps.
class Observations {
 public:
  struct Series {
    Frame longest;
    bool length_varies = false;
    std::vector<Duration> times;
  };

  // A frame that may be a part of a J1939 or NMEA 2000 message.
  struct Sighting {
    Duration time;
    std::uint32_t id;
    std::uint8_t length;
    std::array<std::uint8_t, kMaxClassicLength> data;
  };

  // Selects the ports that a `multi_frame` route reads from. Only for those ports does add() keep each frame, so that
  // messages can be reassembled later.
  void look_for_messages(const Plan& plan);
  [[nodiscard]] const std::vector<Sighting>& frames_on(const std::string& port) { return frames_[port]; }
  void add(const std::string& port, Duration time, const Frame& frame);
  // The port's series, keyed by arbitration key.
  [[nodiscard]] const std::map<std::uint32_t, Series>& on(const std::string& port) { return series_[port]; }

 private:
  std::map<std::string, std::map<std::uint32_t, Series>> series_;
  std::map<std::string, std::vector<Sighting>> frames_;
};

// Lists the streams of the other nodes, followed by the streams that the rules make from them. This runs the plan's
// actions and changes their state, so the plan cannot be used for forwarding afterwards.
KnownTraffic find_traffic(Plan& plan, Observations observations);

struct Verdict {
  std::optional<Duration> on_bus;      // From being queued at its sender to the end of the frame.
  std::optional<Duration> in_gateway;  // From reaching the gateway. A rule's deadline applies to this time.
  std::optional<Duration> end_to_end;  // From being queued at its first sender.
  Duration deadline{};
  bool conditional = false;  // The figures hold only while the unbounded streams are silent.
  bool missed = false;
  std::string cause;
  std::string help;
};

struct BusVerdict {
  std::size_t port = 0;
  double load_before = 0;
  double load_after = 0;
  std::optional<std::int64_t> queue_needed;
  bool queue_too_small = false;
  std::vector<TaggedId> collisions;
  [[nodiscard]] bool overloaded() const { return load_after >= 1; }
};

struct Analysis {
  std::vector<Verdict> verdicts;  // One for each stream, in the same order.
  std::vector<BusVerdict> buses;
  [[nodiscard]] bool passes() const;
};

Analysis analyze(const Plan& plan, const KnownTraffic& traffic);

}  // namespace canroute
