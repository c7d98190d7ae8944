// Everything a gateway is to do, checked and ready: what a configuration turns into.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "messages/j1939/addresses.h"
#include "messages/nmea2000/fast_packet.h"
#include "messages/settings.h"
#include "rules/action.h"
#include "rules/match.h"
#include "signals/database.h"
#include "time/token_bucket.h"
#include "transports/definition.h"

namespace canroute {

inline constexpr std::size_t kMaxNameSize = 32;  // Of a port.

struct QueueSettings {
  std::size_t size = 2048;
  Duration max_age = 1s;
};

// One frame of such a message does not hold its signals where the database says.
inline bool is_fast_packet(const Message& message) {
  return message.suits_multi_frame() && message.full_length > kMaxClassicLength &&
         nmea2000::is_known_fast_packet(j1939::pgn(message.id));
}

struct WatchedSignal {
  IdPattern ids;
  std::string message;
  Signal signal;
  bool needs_fd = false;  // In classic frames, its message is a fast packet.
};

struct PortPlan {
  std::string name;
  std::string_view type;  // For showing. To decide anything, ask the traits.
  PortDefinition definition;
  QueueSettings queue;
  bool read_only = false;
  std::optional<Rate> ingress_limit;  // For each peer, or with `limit_each_id` for each id.
  bool limit_each_id = false;
  std::shared_ptr<const Database> database;
  std::string dbc_node = "Gateway";  // The sender in the database that stands for us.
  std::vector<TaggedId> watched_ids;
  std::vector<WatchedSignal> watched_signals;
  std::string fingerprint;  // A reload keeps a port whose fingerprint is unchanged.

  [[nodiscard]] const PortTraits& traits() const { return definition.traits; }
};

struct RulePlan {
  std::string name;   // Its number, if it was given none.
  std::string place;  // FILE:LINE.
  Match match;
  Pipeline actions;
  bool keep_order = false;
  bool latest = false;
  Duration deadline{};  // Zero for none.
  std::string latency_class;
  bool scripted = false;
  bool needs_payload = false;  // Some action reads, changes or keeps the data.
};

// The actions in a plan hold state, so one plan serves one gateway.
struct RoutePlan {
  std::string name;
  std::vector<std::string> from;  // Empty for a periodic frame.
  std::vector<std::string> to;
  bool between = false;
  bool keep_order = false;
  std::optional<MultiFrame> multi_frame;
  // For each port where some J1939 addresses differ: from those to the addresses that all the other ports use.
  std::map<std::string, j1939::AddressMap, std::less<>> j1939_addresses;
  std::vector<RulePlan> rules;
  std::string fingerprint;  // A reload keeps a route, with its state, whose fingerprint is unchanged.

  [[nodiscard]] std::size_t message_room() const { return multi_frame ? multi_frame->max_message_size : 0; }
  // Whether a frame goes out on the port it came from. Among peers that means the others. On a bus it is a second
  // copy, which only a route from that bus alone is taken to ask for.
  [[nodiscard]] bool returns_to(const PortPlan& port) const {
    return !between && (port.traits().has_peers || from.size() == 1);
  }
};

// What the analysis assumes for the delays that no bus causes.
struct Allowances {
  Duration processing = 200us;
  Duration tunnel = 2ms;
};

struct Plan {
  std::vector<PortPlan> ports;
  std::vector<RoutePlan> routes;
  Allowances allowances;

  [[nodiscard]] const PortPlan* find_port(std::string_view name) const {
    const auto found = std::ranges::find(ports, name, &PortPlan::name);
    return found == ports.end() ? nullptr : &*found;
  }
};

}  // namespace canroute
