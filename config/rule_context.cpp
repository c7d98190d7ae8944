#include "config/rule_context.h"

#include <fmt/core.h>

#include "can/frame_text.h"

namespace canroute {
namespace {

const Signal& usable_signal(const Value& name, const Signal& signal, std::size_t longest) {
  if (signal.flaw.empty() && signal.field.bytes_needed() > longest) {
    name.fail(fmt::format("signal {} reaches past {} bytes, so its route needs {}", in_quotes(signal.name), longest,
                          longest == kMaxFdLength ? "'multi_frame'" : "a larger 'max_message_size'"));
  }
  if (!signal.flaw.empty()) name.fail(fmt::format("signal {} cannot be used: {}", in_quotes(signal.name), signal.flaw));
  return signal;
}

const Message& find_message(const Value& where, std::string_view name,
                            const std::vector<std::shared_ptr<const Database>>& databases) {
  if (databases.empty()) where.fail("no port has a 'dbc' in which to find " + in_quotes(name));
  for (const auto& database : databases) {
    if (const Message* message = database->find(name)) return *message;
  }
  std::vector<std::string> names;
  for (const auto& database : databases) std::ranges::copy(database->names(), std::back_inserter(names));
  where.fail("unknown message " + in_quotes(name) + suggestion(name, names));
}

}  // namespace

const Message* message_of(const Database& database, const IdSet& ids) {
  const Message* message = ids.empty() ? nullptr : database.find(ids.patterns().front().value);
  return message != nullptr && ids.without(IdSet(message->ids())).empty() ? message : nullptr;
}

std::string unknown_port(std::string_view name, const Plan& plan) {
  std::vector<std::string> names;
  names.reserve(plan.ports.size());
  for (const PortPlan& port : plan.ports) names.push_back(port.name);
  return "unknown port " + in_quotes(name) + suggestion(name, names);
}

std::string RouteContext::port_name(const Value& value) const {
  const PortPlan* port = plan.find_port(value.text());
  if (port == nullptr) value.fail(unknown_port(value.text(), plan));
  if (port->traits().largest_message)
    value.fail(
        fmt::format("port {} carries diagnostic messages and no frames; make it the 'client' of an entry under 'isotp'",
                    port->name));
  return value.text();
}

FrameOutline FrameOutline::of(const Frame& frame) {
  return {IdSet({frame.tagged_id()}), true, frame.len, frame.len, frame.fd, frame.remote};
}

FrameOutline FrameOutline::of(const Match& match, std::size_t message_room) {
  const std::size_t longest_frame = match.fd == false ? kMaxClassicLength : kMaxFdLength;
  FrameOutline outline{match.possible_ids(), false, 0, message_room > 0 ? kLongerThanAFrame : longest_frame, match.fd,
                       match.remote};
  outline.ids_named = std::ranges::none_of(match.ids.patterns(), [](const IdPattern& pattern) {
    return (pattern.mask & max_id(is_extended(pattern.value))) == 0;
  });
  while (outline.most_length > 0 && !match.lengths[outline.most_length]) --outline.most_length;
  while (outline.least_length < outline.most_length && !match.lengths[outline.least_length]) ++outline.least_length;
  if (outline.most_length == kLongerThanAFrame) outline.most_length = std::max(message_room, kLongerThanAFrame);
  return outline;
}

void RuleContext::begin(const FrameOutline& outline) { incoming = frame = outline; }

Blank RuleContext::start_new_frame(const Value& where, const Message& message, std::optional<std::uint8_t> fill_byte) {
  constexpr std::array<std::uint32_t, 2> kSentWithoutAddress = {0xEE00, 0xEA00};  // An address claim, and a request.
  fill = fill_byte;
  built_at = where;
  unfilled.clear();
  has_placeholder_address = message.j1939 && j1939::source(message.id) >= j1939::kNullAddress &&
                            std::ranges::count(kSentWithoutAddress, j1939::pgn(message.id)) == 0;
  Blank blank{message.blank_frame(fill)};
  if (message_room() > 0 && message.suits_multi_frame()) {
    if (message.full_length > message_room())
      where.fail(fmt::format("this message has {} bytes; raise the route's 'max_message_size'", message.full_length));
    blank.frame = {.id = blank.frame.id, .extended = true};
    message.write_blank(blank.payload.emplace(message.full_length), fill);
  }
  frame = FrameOutline::of(blank.frame);
  if (blank.payload) frame.least_length = frame.most_length = blank.payload->size();
  frame.message = &message;
  ids_changed = is_new_frame = true;
  return blank;
}

void RuleContext::need_bytes(const Value& where, std::size_t count) const {
  if (count <= frame.most_length) return;
  where.fail(fmt::format("this needs {} bytes, but the frame has at most {}{}", count, frame.most_length,
                         count <= longest_payload() ? "; use 'set_length' first" : ""));
}

std::vector<std::pair<Signal, std::uint64_t>> RuleContext::multiplexed_blanks() const {
  std::vector<std::pair<Signal, std::uint64_t>> blanks;
  for (const Signal& signal : frame.message->signals) {
    if (!signal.flaw.empty() || signal.selections.empty() || signal.field.bytes_needed() > frame.most_length) continue;
    const std::uint64_t of_fill = fill.value_or(frame.message->j1939 ? 0xFF : 0) == 0xFF ? signal.field.all_ones() : 0;
    const auto bits = frame.message->blank_bits(signal, fill);
    if (bits || fill.value_or(0) % 0xFF == 0) blanks.emplace_back(signal, bits.value_or(of_fill));
  }
  return blanks;
}

Signal RuleContext::written_signal(const Value& name) {
  Signal written = signal(name);
  need_bytes(name, written.field.bytes_needed());
  std::erase(unfilled, written.name);
  return written;
}

// It is unknown what a script does to the id. Most scripts leave it unchanged, so that is assumed here.
void RuleContext::finish() const {
  if (!forwards) return;
  route.exits.push_back({destinations, ids_changed && ids_known ? std::optional(frame.ids) : std::nullopt});
  if (!built_at) return;
  if (has_placeholder_address) {
    built_at->warn(
        "this message is sent from the database's placeholder address, which receivers may ignore; give it a free "
        "address with the action 'set_j1939: {source: 0x80}'");
  }
  if (!unfilled.empty()) {
    built_at->warn(
        fmt::format("nothing fills {}, which would be sent as raw zeros; give values with 'set', accept the zeros with "
                    "'fill: 0', or take the values from other messages under 'periodic', with 'signals'",
                    join(unfilled)));
  }
}

void RuleContext::check_legal(const Value& where) const {
  const bool may_span_frames = message_room() > 0 && frame.ids.overlaps(IdSet::of_format(true));
  if (frame.fd == false && frame.least_length > kMaxClassicLength && !may_span_frames) {
    where.fail("the result is a classic frame of more than 8 bytes; add 'to_fd', or 'set_length: 8'");
  }
  if (frame.fd == true && frame.remote == true) where.fail("the result is a remote FD frame, which does not exist");
}

void RuleContext::change_ids(const Value& where, const std::function<std::optional<IdSet>(IdPattern)>& change,
                             std::string_view advice) {
  IdSet changed;
  for (const IdPattern& pattern : frame.ids.patterns()) {
    const auto result = change(pattern);
    if (!result && frame.ids_named) {
      const std::string ids =
          pattern.size() == 1 ? id_text(pattern.value) : id_text(pattern.value) + "-" + id_text(pattern.last());
      where.fail(fmt::format("for {}, the result does not fit the id's format; {}", ids, advice));
    }
    if (!result) {
      frame.ids = IdSet::all();
      ids_changed = true;
      return;
    }
    changed.add(*result);
  }
  frame.ids = std::move(changed);
  ids_changed = true;
}

std::size_t RuleContext::state_size(std::size_t most) const {
  const std::uint64_t senders = std::max<std::size_t>(route.route.from.size(), 1);
  return static_cast<std::size_t>(std::clamp<std::uint64_t>(frame.ids.size() * senders, 1, most));
}

std::vector<std::shared_ptr<const Database>> RuleContext::databases(bool destination_first) const {
  std::vector<std::string> from;
  from.reserve(sources.size());
  for (const std::uint16_t source : sources) from.push_back(route.route.from[source]);
  std::vector<std::string> to = destinations;
  if (from.size() == 1) std::erase(to, from.front());
  if (from.empty()) from = route.route.from;

  std::vector<std::shared_ptr<const Database>> result;
  const auto add = [&](const PortPlan* port) {
    if (port != nullptr && port->database && std::ranges::count(result, port->database) == 0)
      result.push_back(port->database);
  };
  for (const auto* names : {destination_first ? &to : &from, destination_first ? &from : &to}) {
    for (const std::string& name : *names) add(route.plan.find_port(name));
  }
  for (const PortPlan& port : route.plan.ports) add(&port);
  return result;
}

const Message& RuleContext::message(const Value& name, bool destination_first) const {
  return find_message(name, name.text(), databases(destination_first));
}

Signal RuleContext::signal(const Value& name, bool of_incoming) const {
  if (const auto own = route.own_signals.find(name.text()); own != route.own_signals.end())
    return usable_signal(name, own->second, longest_payload());
  const FrameOutline& outline = of_incoming ? incoming : frame;
  const bool renumbered = ids_changed && !of_incoming;
  const auto parts = split(name.text(), '.');
  std::vector<const Message*> candidates;
  if (parts.size() == 2) {
    const Message& named = find_message(name, parts[0], databases(renumbered));
    const auto is_all_of = [&](const IdSet& ids) { return ids.without(IdSet(named.ids())).empty(); };
    if (ids_known && !is_all_of(outline.ids) && !is_all_of(incoming.ids)) {
      name.fail(fmt::format("this rule also matches frames other than {0}; add 'match: {{message: {0}}}'", named.name));
    }
    candidates.push_back(&named);
  } else {
    // After the id has changed, the destination's message for the new id takes precedence over the original message.
    if (!renumbered) candidates.push_back(outline.message);
    for (const auto& database : databases(renumbered)) candidates.push_back(message_of(*database, outline.ids));
    candidates.push_back(outline.message);
    for (const auto& database : databases(false)) candidates.push_back(message_of(*database, incoming.ids));
    if (is_new_frame && !of_incoming && outline.message != nullptr) candidates = {outline.message};
    std::erase(candidates, nullptr);
  }
  for (const Message* candidate : candidates) {
    if (const Signal* found = candidate->find_signal(parts.back()))
      return usable_signal(name, *found, longest_payload());
  }
  if (!candidates.empty()) {
    name.fail(fmt::format("message {} has no signal {}{}", candidates.front()->name, in_quotes(parts.back()),
                          suggestion(parts.back(), candidates.front()->signal_names())));
  }
  name.fail(
      fmt::format("unknown signal {}; match its 'message', or define it under 'signals'", in_quotes(name.text())));
}

const Message* RuleContext::message_implied_by(const Value& name) const {
  if (route.own_signals.contains(name.text())) return nullptr;
  const auto parts = split(name.text(), '.');
  if (parts.size() == 2) return &find_message(name, parts[0], databases(false));
  for (const auto& database : databases(false)) {
    std::vector<const Message*> owners;
    for (const Message& message : database->messages()) {
      if (message.find_signal(name.text()) != nullptr && frame.ids.overlaps(IdSet(message.ids())))
        owners.push_back(&message);
    }
    if (owners.size() > 1) {
      name.fail(fmt::format("both {} and {} have this signal; match one 'message', or write {}.{}", owners[0]->name,
                            owners[1]->name, owners[0]->name, name.text()));
    }
    if (owners.size() == 1) return owners.front();
  }
  return nullptr;
}

std::vector<Key> bit_field_keys() {
  return {{"start", shapes::named("integer"),
           "The start bit as in a DBC file: the lowest bit if little-endian, the highest if big-endian.", kRequired},
          {"length", shapes::named("integer"), "In bits, from 1 to 64.", kRequired},
          {"order", shapes::words({"little", "big", "intel", "motorola"}), "The byte order. Default `little`."}};
}

BitField read_bit_field(const Fields& fields, std::size_t longest) {
  const auto last_bit = static_cast<std::int64_t>(8 * std::min(longest, kLongestMessage) - 1);
  BitField field{fields["start"].whole<std::uint16_t>(0, last_bit), fields["length"].whole<std::uint16_t>(1, 64)};
  if (const auto order = fields.find("order"))
    field.big_endian = order->choice({"little", "big", "intel", "motorola"}) % 2 == 1;
  if (field.bytes_needed() > longest)
    fields.value().fail(fmt::format("these bits reach past the {} bytes that a {} can have", longest,
                                    longest == kMaxFdLength ? "frame" : "message"));
  return field;
}

}  // namespace canroute
