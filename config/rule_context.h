// What is known while a rule is read: its route, and what the frame can be like after the actions so far. With that a
// result that could never be a legal frame is an error at load, and a signal's name finds its message.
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
  std::vector<std::uint16_t> sources;  // Empty for all of the route's.
  IdSet incoming;
  bool takes_every_frame = false;  // Of those ids.
  bool looks_at_service = false;   // It matches the second byte of what could be an ISO-TP single frame, FD included.
  std::vector<Exit> exits;
};

struct RouteContext {
  const Plan& plan;
  const std::map<std::string, Signal>& own_signals;
  const RoutePlan& route;
  std::size_t script_uses = 0;
  std::size_t payload_uses = 0;
  bool can_send = false;
  std::map<std::string, ActionPtr> scripts;  // Rules of one route that name the same script share its state.
  std::vector<RuleReach::Exit> exits;        // Of the rule in hand.
  LatestSignals latest;                      // What the route's scripts need to hear.

  // Of a port that carries frames.
  [[nodiscard]] std::string port_name(const Value& value) const;
};

struct FrameOutline {
  IdSet ids = IdSet::all();
  bool ids_named = false;  // The user has said which, so every one of them must come out legal.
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
  // The most bytes of a whole message, and zero on a route that has only frames.
  [[nodiscard]] std::size_t message_room() const { return route.route.message_room(); }
  [[nodiscard]] std::size_t longest_payload() const { return std::max(message_room(), kMaxFdLength); }
  // Makes the frame in hand a new one of this message, in which no signal is set yet.
  Blank start_afresh(const Value& where, const Message& message, std::optional<std::uint8_t> fill_byte);
  // What its multiplexed signals hold until they are set. That has to be written once a multiplexer selects them.
  [[nodiscard]] std::vector<std::pair<Signal, std::uint64_t>> multiplexed_blanks() const;
  // Fails at `where` if the frame can never have this many bytes.
  void need_bytes(const Value& where, std::size_t count) const;
  // After the last action: notes where the frame goes, and warns of what has been left unset in it.
  void finish() const;
  void check_legal(const Value& where) const;
  // Replaces each pattern of the possible ids. An empty result means that some of its ids come out illegal.
  void change_ids(const Value& where, const std::function<std::optional<IdSet>(IdPattern)>& change,
                  std::string_view advice);
  // For how many ids and sources an action must keep state, up to `most`.
  [[nodiscard]] std::size_t state_size(std::size_t most) const;

  // The databases of the ports that frames come from, then of those they go to, then the rest; or the first two
  // swapped.
  [[nodiscard]] std::vector<std::shared_ptr<const Database>> databases(bool destination_first) const;
  [[nodiscard]] const Message& message(const Value& name, bool destination_first) const;
  // A signal of the frame as it is now, or as it came in.
  [[nodiscard]] Signal signal(const Value& name, bool of_incoming = false) const;
  // A signal of the frame as it is now, which is about to be set.
  Signal written_signal(const Value& name);
  // For a condition: the one message that has this signal, if the name is a DBC's and the rule names no message yet.
  [[nodiscard]] const Message* message_implied_by(const Value& name) const;

  RouteContext& route;
  std::vector<std::uint16_t> sources;  // Empty for all of the route's.
  std::vector<std::string> destinations;
  FrameOutline incoming;
  FrameOutline frame;
  bool ids_changed = false;
  bool ids_known = true;      // No script has had the frame.
  bool is_new_frame = false;  // Its payload was built afresh.
  bool is_generated = false;  // It does not stand for a frame that came in.
  bool thinned = false;       // Frames have been left out or repeated, so their own counters no longer count.
  bool forwards = true;
  bool is_protected = false;                    // By a checksum, which a later change would break.
  std::vector<Step> checks;                     // Of the incoming frame. They run before every action.
  std::vector<const Message*> listed_messages;  // Those that the match names.

  // For a frame that was built afresh.
  std::optional<std::uint8_t> fill;
  std::optional<Value> built_at;
  bool has_placeholder_address = false;  // J1939's null address, which a database has for want of a real one.
  std::vector<std::string> unfilled;     // Signals that "translate" has left at zero.
};

std::string unknown_port(std::string_view name, const Plan& plan);
// The message that all of these ids belong to, or null.
const Message* message_of(const Database& database, const IdSet& ids);

// "length" and "data".
void read_payload_conditions(const Fields& fields, const RuleContext& context, Match& match);
Match read_match(const Value& value, RuleContext& context);
// "do": one action or a list.
Pipeline read_actions(const Value& value, RuleContext& context);

std::vector<Key> bit_field_keys();
// `longest` is the most bytes that a payload can have.
BitField read_bit_field(const Fields& fields, std::size_t longest);

}  // namespace canroute
