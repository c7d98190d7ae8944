// Tracks what is known while a rule is being read: its route, and the possible ids, lengths and flags of the frame
// after the actions so far. The loader uses this to reject actions that can never produce a legal frame, and to find
// the message that a signal name refers to.
#pragma once

#include "config/value.h"
#include "gateway/plan.h"

namespace canroute {

// Where one rule of a route can send frames, and with which ids.
struct RuleReach {
  struct Exit {
    std::vector<std::string> ports;
    std::optional<IdSet> ids;  // Empty where frames keep their ids.
  };

  Mark mark;
  std::size_t route = 0;
  std::vector<std::uint16_t> sources;  // Indices into the route's `from`. Empty means all of them.
  IdSet incoming;
  bool takes_every_frame = false;  // The rule matches every frame with an id in `incoming`.
  // The rule tests the second byte of a possible ISO-TP single frame, and can match FD frames.
  bool looks_at_service = false;
  std::vector<Exit> exits;
};

// The state that the rules of one route share while they are being read.
struct RouteContext {
  const Plan& plan;
  const std::map<std::string, Signal>& own_signals;
  const RoutePlan& route;
  std::size_t script_uses = 0;
  std::size_t payload_uses = 0;
  bool can_send = false;
  std::map<std::string, ActionPtr> scripts;  // Rules of one route that name the same script share its state.
  std::vector<RuleReach::Exit> exits;        // The exits of the rule that is being read.
  LatestSignals latest;                      // The signals whose latest values the route needs.

  // Returns the port name in `value`. Fails unless the port exists and carries frames.
  [[nodiscard]] std::string port_name(const Value& value) const;
};

// What is known at load about a frame: its possible ids and lengths, and its flags where they are certain.
struct FrameOutline {
  IdSet ids = IdSet::all();
  bool ids_named = false;  // The user has listed the ids, so the actions must give a legal result for each.
  std::size_t least_length = 0;
  std::size_t most_length = kMaxFdLength;
  std::optional<bool> fd;
  std::optional<bool> remote;
  const Message* message = nullptr;

  static FrameOutline of(const Frame& frame);
  static FrameOutline of(const Match& match, std::size_t message_room);
};

class RuleContext {
 public:
  explicit RuleContext(RouteContext& route_context) : route(route_context), destinations(route.route.to) {}

  void begin(const FrameOutline& outline);
  // The largest multi-frame message in bytes, or zero on a route that handles only single frames.
  [[nodiscard]] std::size_t message_room() const { return route.route.message_room(); }
  [[nodiscard]] std::size_t longest_payload() const { return std::max(message_room(), kMaxFdLength); }
  // Replaces the current frame with a new frame of this message, in which no signal is set yet.
  Blank start_new_frame(const Value& where, const Message& message, std::optional<std::uint8_t> fill_byte);
  // The default raw value of each multiplexed signal of the new message. These must be written after the multiplexer
  // has been set, because only then is it known which signals are present.
  [[nodiscard]] std::vector<std::pair<Signal, std::uint64_t>> multiplexed_blanks() const;
  // Fails at `where` if the frame can never have this many bytes.
  void need_bytes(const Value& where, std::size_t count) const;
  // Call this after the last action. It records where the frame goes, and warns about anything left unset in it.
  void finish() const;
  void check_legal(const Value& where) const;
  // Applies `change` to each pattern of the possible ids. `change` returns nothing if some id of the pattern would
  // become illegal. That is an error, with `advice`, if the user has listed the ids.
  void change_ids(const Value& where, const std::function<std::optional<IdSet>(IdPattern)>& change,
                  std::string_view advice);
  // The number of combinations of id and source port for which an action must keep state, limited to `most`.
  [[nodiscard]] std::size_t state_size(std::size_t most) const;

  // The databases in search order: those of the source ports, then those of the destination ports, then all others.
  // `destination_first` swaps the first two groups.
  [[nodiscard]] std::vector<std::shared_ptr<const Database>> databases(bool destination_first) const;
  [[nodiscard]] const Message& message(const Value& name, bool destination_first) const;
  // Finds a signal of the current frame, or with `of_incoming`, of the frame as it was received.
  [[nodiscard]] Signal signal(const Value& name, bool of_incoming = false) const;
  // Finds a signal of the current frame that an action is about to set, and records that it is set.
  Signal written_signal(const Value& name);
  // For a condition on a signal: returns the message that has this DBC signal, or null. Fails if several messages have
  // it. Use it while the rule names no message yet, or if the name includes the message.
  [[nodiscard]] const Message* message_implied_by(const Value& name) const;

  RouteContext& route;
  std::vector<std::uint16_t> sources;  // Indices into the route's `from`. Empty means all of them.
  std::vector<std::string> destinations;
  FrameOutline incoming;
  FrameOutline frame;
  bool ids_changed = false;
  bool ids_known = true;      // False after a script, which can change the id.
  bool is_new_frame = false;  // An action has built a new payload.
  bool is_generated = false;  // The frame is not derived from a received frame.
  // Frames may be skipped or repeated, so their original counters are no longer consecutive.
  bool skips_or_repeats = false;
  bool forwards = true;
  bool is_protected = false;                    // A checksum has been written, so a later change would break it.
  std::vector<Step> checks;                     // Checks of the incoming frame, which run before the first action.
  std::vector<const Message*> listed_messages;  // The messages that the rule's match names.

  // The remaining fields apply to a frame that was built from a DBC message.
  std::optional<std::uint8_t> fill;
  std::optional<Value> built_at;
  // The source address is J1939's null or global address, which DBC files use as a placeholder.
  bool has_placeholder_address = false;
  std::vector<std::string> unfilled;  // Signals that "translate" has left at zero.
};

std::string unknown_port(std::string_view name, const Plan& plan);
// The message that all of these ids belong to, or null.
const Message* message_of(const Database& database, const IdSet& ids);

// Reads the conditions "length" and "data".
void read_payload_conditions(const Fields& fields, const RuleContext& context, Match& match);
Match read_match(const Value& value, RuleContext& context);
// Reads "do", which is one action or a list of actions.
Pipeline read_actions(const Value& value, RuleContext& context);

std::vector<Key> bit_field_keys();
// `longest` is the most bytes that a payload can have.
BitField read_bit_field(const Fields& fields, std::size_t longest);

}  // namespace canroute
