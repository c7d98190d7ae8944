// Predicts the load and the worst-case delays of a plan. docs/analysis.md gives the method and its assumptions.
#pragma once

#include <map>

#include "analysis/response_time.h"
#include "gateway/plan.h"

namespace canroute {

// The frames of one id from one sender, on one port.
struct MessageStream {
  std::size_t port = 0;
  Frame frame;  // The longest.
  bool length_varies = false;
  std::string name;
  Duration period{};  // Zero where nothing limits how often frames come.
  Duration jitter{};

  // For a stream that the gateway sends.
  const RoutePlan* route = nullptr;
  const RulePlan* rule = nullptr;
  std::optional<std::size_t> source;  // The stream that causes it.
  bool inherits_jitter = false;
  Duration held{};
};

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

// Times and frames seen on each port.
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

  // Only for such a port are the frames themselves kept.
  void look_for_messages(const Plan& plan);
  [[nodiscard]] const std::vector<Sighting>& frames_on(const std::string& port) { return frames_[port]; }
  void add(const std::string& port, Duration time, const Frame& frame);
  // By arbitration key.
  [[nodiscard]] const std::map<std::uint32_t, Series>& on(const std::string& port) { return series_[port]; }

 private:
  std::map<std::string, std::map<std::uint32_t, Series>> series_;
  std::map<std::string, std::vector<Sighting>> frames_;
};

// The buses' own streams, and then what the rules make of them. Uses up the state of the plan's actions.
KnownTraffic find_traffic(Plan& plan, Observations observations);

struct Verdict {
  std::optional<Duration> on_bus;      // From being queued to the end of the frame.
  std::optional<Duration> in_gateway;  // From coming in; this is what a rule's deadline is about.
  std::optional<Duration> end_to_end;  // From being queued at its first sender.
  Duration deadline{};
  bool conditional = false;  // It holds only while the streams that cannot be bounded are silent.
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
  std::vector<Verdict> verdicts;  // As the streams.
  std::vector<BusVerdict> buses;
  [[nodiscard]] bool passes() const;
};

Analysis analyze(const Plan& plan, const KnownTraffic& traffic);

}  // namespace canroute
