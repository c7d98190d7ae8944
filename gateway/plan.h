// A Plan is a validated configuration: the ports, routes and "isotp" entries from which a gateway is built.
#pragma once

#include <memory>
#include <set>
#include <string>
#include <vector>

#include "messages/isotp/settings.h"
#include "messages/j1939/addresses.h"
#include "messages/nmea2000/fast_packet.h"
#include "messages/settings.h"
#include "rules/composition.h"
#include "rules/match.h"
#include "signals/database.h"
#include "text/text.h"
#include "time/token_bucket.h"
#include "transports/definition.h"
#include "transports/kernel_gateway.h"

namespace canroute {

inline constexpr std::size_t kMaxNameSize = 32;  // The longest name of a port.

struct QueueSettings {
  std::size_t size = 2048;
  Duration max_age = 1s;
};

// NMEA 2000 PGNs are on data page 1, where a message of more than 8 bytes is a fast packet. Such a message must be
// reassembled before decoding, because the database's bit positions do not apply to its single frames.
inline bool is_fast_packet(const Message& message) {
  const std::uint32_t pgn = j1939::pgn(message.id);
  return message.spans_frames() && (nmea2000::is_known_fast_packet(pgn) || (message.j1939 && pgn >> 16U == 1));
}

// The settings with which a Reassembler can reassemble every message in the database.
inline MultiFrame multi_frame_of(const Database& database) {
  MultiFrame settings{.max_message_size = kLongestMessage};
  for (const Message& message : database.messages()) {
    if (is_fast_packet(message)) settings.fast_packet_pgns.push_back(j1939::pgn(message.id));
  }
  std::ranges::sort(settings.fast_packet_pgns);
  return settings;
}

struct PortPlan {
  std::string name;
  std::string_view type;  // For display only. Decisions use traits().
  PortDefinition definition;
  QueueSettings queue;
  bool read_only = false;
  std::optional<Rate> ingress_limit;  // For each peer, or with `limit_each_id` for each id.
  bool limit_each_id = false;
  std::shared_ptr<const Database> database;
  std::string dbc_node = "Gateway";  // The name of the gateway's own node in the database.
  std::vector<TaggedId> watched_ids;
  std::vector<SignalSource> watched_signals;
  std::string fingerprint;  // A reload keeps a port whose fingerprint is unchanged.

  [[nodiscard]] const PortTraits& traits() const { return definition.traits; }
};

struct RulePlan {
  std::string name;   // The rule's number, if it has no name.
  std::string place;  // FILE:LINE.
  Match match;
  Pipeline actions;
  bool keep_order = false;
  bool latest = false;
  Duration deadline{};  // Zero for none.
  std::string latency_class;
  bool scripted = false;
  bool needs_payload = false;  // Some action reads, changes or keeps the data.
  bool only_drops = false;
  // Only in "isotp".
  bool only_forwards = false;
  std::optional<std::uint8_t> refuse_with;  // The negative response code for a message that the rule stops.
};

// The can-gw jobs that replace an offloaded route's rules for one source port.
struct OffloadedSource {
  std::vector<KernelJob> jobs;  // No frame matches two of them.
  IdSet incoming;
  IdSet outgoing;
};

// The actions in a plan hold state, so a plan cannot be shared between gateways.
struct RoutePlan {
  std::string name;
  std::vector<std::string> from;  // Empty for a periodic frame.
  std::vector<std::string> to;
  bool between = false;
  bool keep_order = false;
  bool detect_loops = true;
  bool offload = false;
  bool starts_on = true;
  std::optional<Duration> break_loops;  // The longest time after which a repeated frame counts as looping.
  std::optional<MultiFrame> multi_frame;
  // For each port with its own J1939 addresses: the map from those to the addresses that the other ports use.
  std::map<std::string, j1939::AddressMap, std::less<>> j1939_addresses;
  std::vector<RulePlan> rules;
  std::vector<OffloadedSource> offloaded;          // One for each port in `from`, if the route has `offload`.
  LatestSignals latest;                            // The signals that its scripts and composed message read.
  std::shared_ptr<const Composition> composition;  // Set for a periodic message that is composed from signals.
  std::string fingerprint;  // A reload keeps a route, with its state, whose fingerprint is unchanged.

  // For the rules of an "isotp" entry, the size of the longest message. Zero for an ordinary route.
  std::size_t max_diagnostic_size = 0;

  [[nodiscard]] bool is_diagnostic() const { return max_diagnostic_size > 0; }
  [[nodiscard]] std::size_t message_room() const {
    return multi_frame ? multi_frame->max_message_size : max_diagnostic_size;
  }
  // Whether a frame is also sent on the port that it came from. On a port with peers, it goes to the other peers. On a
  // bus it would be a duplicate, so it is sent only if that bus is the route's only source.
  [[nodiscard]] bool returns_to(const PortPlan& port) const {
    return !between && (port.traits().has_peers || from.size() == 1);
  }
};

// Rules see the logical address of a diagnostic message as its id.
constexpr TaggedId id_of_logical_address(std::uint16_t address) {
  return address > kMaxStandardId ? address | kExtendedTag : address;
}

// The testers' side or the ECUs' side of an "isotp" entry.
struct IsoTpSidePlan {
  struct Ecu {
    isotp::Address request;
    isotp::Address response;
    bool operator==(const Ecu&) const = default;
  };

  std::string port;
  std::vector<Ecu> ecus;  // Both sides list the same ECUs in the same order.
  std::optional<isotp::Address> functional;
  isotp::Settings settings;
};

// One entry of "isotp".
struct IsoTpPlan {
  static constexpr std::size_t kMaxEcus = 256;
  static constexpr Duration kUsualPendingTime = 40ms;
  // The `source` that the rules see. It encodes the ECU's index, and whether the request was functional.
  static constexpr std::uint16_t source_of(std::size_t ecu, bool functional) {
    return static_cast<std::uint16_t>(ecu + (functional ? kMaxEcus : 0));
  }

  RoutePlan route;  // The name and the ports, and the rules for requests followed by those for responses.
  std::size_t request_rules = 0;
  IsoTpSidePlan client;
  IsoTpSidePlan server;
  std::optional<std::uint8_t> refuse_with;
  std::optional<Duration> pending_after = kUsualPendingTime;  // Empty if the gateway never says "response pending".
  Duration response_timeout = 1s;
  std::size_t max_transfers = 0;
  bool cut_through = false;
  // Entries that lead to the same ECU must take turns, so they get the same group number and share one router.
  std::size_t group = 0;
};

// What the analysis assumes for the delays that no bus causes.
struct Allowances {
  Duration processing = 200us;
  Duration tunnel = 2ms;
};

struct Plan {
  std::vector<PortPlan> ports;
  std::vector<RoutePlan> routes;
  std::vector<IsoTpPlan> isotp;
  Allowances allowances;
  // The ports on which can-gw jobs would also forward frames that we send ourselves; see KernelGateway::add_detour.
  std::set<std::string> detours;

  // For messages: "2 ports", "1 route" and, if there are any, "1 isotp entry".
  [[nodiscard]] std::vector<std::string> counts() const {
    std::vector<std::string> parts = {counted(ports.size(), "port")};
    if (!routes.empty() || isotp.empty()) parts.push_back(counted(routes.size(), "route"));
    if (!isotp.empty())
      parts.push_back(std::to_string(isotp.size()) + (isotp.size() == 1 ? " isotp entry" : " isotp entries"));
    return parts;
  }
  [[nodiscard]] const PortPlan* find_port(std::string_view name) const {
    const auto found = std::ranges::find(ports, name, &PortPlan::name);
    return found == ports.end() ? nullptr : &*found;
  }
};

}  // namespace canroute
